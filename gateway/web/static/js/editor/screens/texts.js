// The screens of the scenarios, and of a file as text.

import { get } from "../../api.js";
import { fill, h } from "../../dom.js";
import { badge } from "../../states.js";
import * as ui from "../../widgets.js";
import { durationText } from "../../words.js";
import { setIn } from "../model/document.js";
import { simulate } from "../simulation.js";
import { action, head } from "./fields.js";

/**
 * @import { Saver } from "../saving.js"
 * @import { Editor } from "../state.js"
 * @typedef {{name: string, file: string, passed: boolean, failures: string[], seconds: number}} Result
 */

/** @param {Editor} editor @param {Saver} saver @returns {HTMLElement} */
export function scenariosScreen(editor, saver) {
  const results = h("div", h("p.quiet", "Running…"));
  /** @param {Result} result */
  const replay = ({ file, name, passed }) =>
    action(editor, passed ? "Replay" : "Replay to the failure", async () => {
      await saver.flush();
      await simulate(editor, saver, await get(`${saver.route}/replay`, { file, name }));
    });
  /** @type {[string, (result: Result) => unknown][]} */
  const columns = [
    ["Result", (one) => badge(one.passed ? "passed" : "failed")],
    ["Scenario", (one) => [one.name, one.failures.map((text) => h("small", text))]],
    ["Plant time", (one) => durationText(one.seconds)],
    ["Simulation", replay],
  ];
  async function run() {
    try {
      await saver.flush();
      const found = await get(`${saver.route}/scenarios`);
      fill(
        results,
        found.length
          ? ui.table(columns, found)
          : ui.empty("There are none yet", "Try the program in the simulation, and save that as a scenario."),
      );
    } catch (error) {
      fill(results, ui.failure(error));
    }
  }
  run();
  return h(
    ".sheet",
    head(
      "Scenarios",
      "Tests of the program. One that fails keeps the draft from becoming a revision.",
      ui.button("Run again", run),
    ),
    results,
  );
}

/** @param {Editor} editor @param {Saver} saver @param {string} path @param {AbortSignal} signal @returns {HTMLElement} */
export function textScreen(editor, saver, path, signal) {
  /** @type {HTMLTextAreaElement} */
  const area = h("textarea.code", { "aria-label": path, spellcheck: "false", readonly: true, wrap: "off" });
  const isSettings = editor.files[path].data !== undefined;
  let shown = /** @type {unknown} */ (null);

  async function show() {
    const file = editor.files[path];
    if (!file || file === shown) return;
    [shown, area.readOnly] = [file, true];
    area.value = file.locked ?? (isSettings ? (await saver.spell({ path, file })).text : file.text);
    area.readOnly = Boolean(file.locked || editor.monitor);
  }

  /** @param {import("../model/document.js").File} file */
  function store(file) {
    shown = file;
    editor.change(`edit ${path}`, { ...editor.files, [path]: file }, {}, true);
  }

  // The text is saved at once. What it means for the other screens follows, from the compiler.
  area.oninput = () =>
    editor.attempt(async () => {
      const before = editor.files[path];
      const text = area.value.replaceAll("\n", /** @type {any} */ (before.form)?.newline ?? "\n");
      const file = { ...before, text, ...(isSettings && { data: null }) };
      store(file);
      if (isSettings) editor.learn(path, file, (await saver.spell({ path, text })).file.data);
    });
  editor.on(
    ["change"],
    () =>
      (editor.files[path]?.text === /** @type {any} */ (shown)?.text && document.activeElement === area) ||
      editor.attempt(show),
    signal,
  );
  editor.attempt(show);
  const remove =
    !isSettings &&
    action(editor, "Delete the file", () =>
      editor.change(`delete ${path}`, setIn(editor.files, [path], undefined)),
    );
  return h(
    ".sheet.whole",
    head(
      path,
      isSettings ? "All the settings as text, with those that have no screen, such as MQTT." : "",
      remove,
    ),
    area,
  );
}
