// Shows the screen that the tree has chosen, and keeps it up to date.

import { h, patch } from "../../dom.js";
import * as ui from "../../widgets.js";
import { blocksOf } from "../model/blocks.js";
import { settingsPath, stemOf } from "../model/document.js";
import { modbusScreen, networkScreen, serialScreen } from "./communication.js";
import { diagnosticsScreen, ioScreen, parametersScreen, tagsScreen } from "./data.js";
import { blocksScreen, mainScreen, pinsScreen, projectScreen } from "./program.js";
import { scenariosScreen, textScreen } from "./texts.js";

/**
 * @import { Canvas } from "../canvas.js"
 * @import { Saver } from "../saving.js"
 * @import { Editor, Screen } from "../state.js"
 * @typedef {{filter: string, page?: number, row?: number, set: (changes: object) => void}} View what a screen remembers
 * @typedef {(editor: Editor, view: View) => unknown} Form
 */

/** @type {Record<string, string>} */
const BY_TABLE = {
  tags: "tags",
  parameters: "parameters",
  io: "io",
  expansion: "io",
  remote: "io",
  network: "network",
  serial: "serial",
  project: "project",
  task: "project",
};

/** A setting stands for the screen that has it. @param {Screen} screen @returns {Screen} */
export function screenOf(screen) {
  if (screen.kind !== "setting") return screen;
  const [table, list] = screen.at ?? [];
  return {
    kind:
      (table === "modbus" && ["rtu", "client", "server"].find((one) => one === list)) ||
      (BY_TABLE[table] ?? "text"),
  };
}

/** @returns {Record<string, Form>} */
const forms = () => ({
  project: projectScreen,
  main: mainScreen,
  "power-up": blocksScreen("power-up"),
  logic: blocksScreen("logic"),
  function: blocksScreen("function"),
  io: ioScreen,
  tags: tagsScreen,
  parameters: parametersScreen,
  diagnostics: diagnosticsScreen,
  network: networkScreen,
  serial: serialScreen,
  rtu: modbusScreen("rtu"),
  client: modbusScreen("client"),
  server: modbusScreen("server"),
});

/** @param {Editor} editor @param {Form} form @param {AbortSignal} signal @returns {HTMLElement} */
function live(editor, form, signal) {
  const element = h("fieldset.sheet", { disabled: Boolean(editor.monitor) });
  /** @type {View} */
  const view = {
    filter: "",
    set(changes) {
      Object.assign(view, changes);
      render();
    },
  };
  function render() {
    if (signal.aborted) return;
    patch(element, form(editor, view));
    // A field that has been typed in no longer follows its attributes.
    for (const field of element.querySelectorAll("input, select")) {
      if (field.type === "checkbox") field.checked = field.defaultChecked;
      else if (field.options)
        field.selectedIndex = Math.max(
          0,
          [...field.options].findIndex((option) => option.defaultSelected),
        );
      else if (field !== document.activeElement) field.value = field.defaultValue;
    }
  }
  editor.on(["change", "verdict"], render, signal);
  render();
  return element;
}

/** @param {Editor} editor @param {Saver} saver @param {Canvas} canvas @param {AbortSignal} signal ends with this screen @returns {unknown[]} */
export function screenContent(editor, saver, canvas, signal) {
  const { kind, file = settingsPath(editor.files) } = screenOf(editor.screen);
  const watched = editor.monitor?.screen(editor.screen);
  if (watched) return [watched];
  if (kind === "scenarios") return [scenariosScreen(editor, saver)];
  if (kind === "text") return [textScreen(editor, saver, file, signal)];
  if (kind !== "block") return [live(editor, forms()[kind], signal)];
  const [block, { locked }] = [blocksOf(editor.files).find((one) => one.path === file), editor.files[file]];
  const about = locked
    ? `Read-only: ${locked}`
    : block?.called === false
      ? "Main does not call this block, so it is not compiled"
      : "";
  return [
    h("header.block", h("h2", stemOf(file)), ui.quiet(about)),
    block?.kind === "function" && live(editor, pinsScreen, signal),
    canvas.element,
  ];
}

/** Scrolls to the setting that a problem or a search has led to. @param {Editor} editor @param {HTMLElement} area */
export function showSetting(editor, area) {
  const key = `${editor.screen.at?.join(" ").toLowerCase()} `;
  const found = [...area.querySelectorAll("[data-home]")].findLast((one) =>
    key.startsWith(one.getAttribute("data-home") ?? ""),
  );
  found?.scrollIntoView({ block: "center" });
  /** @type {HTMLElement | null | undefined} */ (found?.querySelector("input, select"))?.focus();
}
