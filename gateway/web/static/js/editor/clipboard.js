// Cut, copy and paste of elements, rungs and blocks. It is kept in the browser, so it reaches other tabs too.

import { addBlock, blocksOf, freeName } from "./model/blocks.js";
import { itemsOf } from "./model/document.js";

/**
 * @import { Coil, Term } from "../ladder/nodes.js"
 * @import { BlockEntry } from "./model/blocks.js"
 * @import { Item } from "./model/document.js"
 * @import { Editor } from "./state.js"
 * @import { Tools } from "./tools.js"
 * @typedef {{part?: Term | Coil, items?: Item[], block?: BlockEntry}} Clipping
 */

const KEY = "ladder clipboard";

/** @param {Editor} editor @param {Clipping} clipping @param {string} what */
function keep(editor, clipping, what) {
  localStorage.setItem(KEY, JSON.stringify(clipping));
  editor.say(`Copied ${what}`);
}

/** @param {Tools} tools */
export function copy(tools) {
  const { editor, part, range } = tools;
  const items = editor.items.slice(...range);
  if (part) keep(editor, { part }, "the element");
  else if (!editor.cursor.path.length && items.length)
    keep(editor, { items }, items.length > 1 ? `${items.length} rungs` : "the rung");
}

/** @param {Editor} editor @param {string} path */
export function copyBlock(editor, path) {
  const block = blocksOf(editor.files).find((one) => one.path === path);
  if (block) keep(editor, { block, items: itemsOf(editor.files, path) }, `the block ${block.name}`);
}

/** @param {Tools} tools */
export function paste(tools) {
  const { editor } = tools;
  /** @type {Clipping} */
  const { part, items, block } = JSON.parse(localStorage.getItem(KEY) ?? "{}");
  if (block) {
    const name = freeName(
      editor.files,
      editor.catalog,
      block.name.replace(/^(?=\d)|\W/g, "_").replace(/^main$/i, "Logic"),
    );
    const files = addBlock(editor.files, editor.catalog, name, block.kind, items);
    editor.change(`paste ${name}`, files, {
      screen: { kind: "block", file: `${name}.logic` },
      cursor: { index: 0, path: [] },
    });
  } else if (!editor.file) throw new Error("open a block to paste into");
  else if (items) tools.addItems("paste rungs", items);
  else if (part) {
    const { items: changed, index, path } = tools.withPart(part, tools.here());
    editor.changeItems("paste an element", changed, { index, path });
  } else throw new Error("nothing has been copied yet");
}
