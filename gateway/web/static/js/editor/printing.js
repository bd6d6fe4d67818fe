// The whole project on paper: Main, every block's rungs, the tags and the settings.

import { fill, h } from "../dom.js";
import { drawRung } from "../ladder/drawing.js";
import * as ui from "../widgets.js";
import { timeText } from "../words.js";
import { blocksOf, callsOf, pinsOf } from "./model/blocks.js";
import { isHeader, isRung, itemsOf, settingsOf } from "./model/document.js";
import { tipFields } from "./model/tags.js";

/**
 * @import { Call } from "./model/document.js"
 * @import { Tag } from "./model/tags.js"
 * @import { Editor } from "./state.js"
 */

const WIDTH = 900;

/** @param {unknown} value @param {string} name @returns {[string, string][]} */
const flattened = (value, name) =>
  value && typeof value === "object"
    ? Object.entries(value).flatMap(([key, one]) =>
        flattened(one, `${name} ${Array.isArray(value) ? Number(key) + 1 : key}`),
      )
    : [[name.trim(), String(value)]];

/** @param {Editor} editor @param {string} path */
function block(editor, path) {
  let number = 0;
  const rows = itemsOf(editor.files, path)
    .filter((item) => !item.pins && !isHeader(item))
    .map((item) => {
      const drawn = item.rung
        ? drawRung(item.rung, WIDTH, editor.editing(path)).element
        : h("pre", item.text);
      return h(
        "li",
        h("span.number", isRung(item) && ++number),
        h("div", item.comment && h("p", item.comment), drawn),
      );
    });
  return [
    h(
      "p",
      pinsOf(editor.files, path).map((pin) => `${pin.side} ${pin.name} : ${pin.type}; `),
    ),
    h("ol.ladder", rows),
  ];
}

/** It is filled as printing begins, so the browser's own Print gives the same. @param {Editor} editor @returns {HTMLElement} */
export function printout(editor) {
  const paper = h(".paper");
  function prepare() {
    const { files } = editor;
    /** @param {Call} call */
    const when = (call) =>
      [
        call.power_up ? "at power-up" : "in each scan",
        ...call.conditions.map((one) => `while ${one.name} is ${one.negated ? "off" : "on"}`),
      ].join(", ");
    const fields = ["Address", "Type", "Initial value", "Retentive"].map((title, index) => [
      title,
      (/** @type {Tag} */ tag) => String(tipFields(tag)[index]),
    ]);
    const columns = [
      ["Name", (/** @type {Tag} */ tag) => tag.name],
      ...fields,
      ["Description", (/** @type {Tag} */ tag) => tag.description],
    ];
    fill(
      paper,
      h("h2", editor.about.project),
      h(
        "p",
        `A draft, printed ${timeText(Date.now())}. It shows no live values, and no unit is known to hold it.`,
      ),
      ui.card("Main", ui.facts(callsOf(files).map((call) => [call.name, when(call)]))),
      blocksOf(files).map(({ name, path, called }) =>
        ui.card(called ? name : `${name} (not called)`, block(editor, path)),
      ),
      ui.card("Tags", ui.table(columns, editor.symbols.tags)),
      ui.card("Configuration", ui.facts(flattened({ ...settingsOf(files), tags: {} }, ""))),
    );
  }
  addEventListener("beforeprint", prepare, { signal: editor.signal });
  addEventListener("afterprint", () => fill(paper), { signal: editor.signal });
  return paper;
}
