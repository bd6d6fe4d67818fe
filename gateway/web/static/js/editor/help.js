// The help: the keys, and an index of the instructions.

import { fill, h } from "../dom.js";
import * as ui from "../widgets.js";
import { instructionHelp } from "./palette.js";

/**
 * @import { Command } from "./commands.js"
 * @import { Editor } from "./state.js"
 */

/** @param {Editor} editor @param {Command[]} commands @param {string} [about] what to search for at first */
export function showHelp(editor, commands, about = "") {
  const body = h(".help-pages", { tabindex: 0 });
  /** @param {string} text */
  function search(text) {
    /** @param {string} words */
    const fits = (words) => words.toLowerCase().includes(text.trim().toLowerCase());
    const keys = commands.filter((one) => one.keys && fits(one.label));
    const instructions = editor.instructions.filter((one) => fits(`${one.name} ${one.group} ${one.help}`));
    const pages = instructions.map((one) =>
      h(
        "details",
        { open: instructions.length < 4 },
        h("summary", `${one.name} · ${one.group}`),
        instructionHelp(one).slice(1),
      ),
    );
    fill(
      body,
      h("div", h("h3", "Keys"), ui.facts(keys.map((one) => [h("kbd", one.keys), one.label]))),
      h("div", h("h3", "Instructions"), pages),
    );
  }
  search(about);
  const box = ui.searchBox("Search the help", about, search);
  ui.confirm({ title: "Help", content: [h("div", box), body] }).classList.add("wide");
  box.focus();
}
