// Every command, with its keys. The menus, the toolbar, the keyboard and the help all read this one table.

import { isOperand } from "../ladder/nodes.js";
import { copy, paste } from "./clipboard.js";
import { askName } from "./menu.js";
import { cutOut, negate } from "./model/rungs.js";
import { renameTag } from "./model/tags.js";
import { ELEMENTS } from "./palette.js";
import { editComment, editText } from "./writing.js";

/**
 * @import { Saver } from "./saving.js"
 * @import { Tools } from "./tools.js"
 * @typedef {object} Command
 * @property {string} label
 * @property {string} [keys]
 * @property {() => unknown} run
 * @property {() => unknown} [when]
 */

/** @param {Command} command */
export const isUsable = (command) => !command.when || Boolean(command.when());

/** As the table spells them. @param {KeyboardEvent} event */
export function keysOf({ key, ctrlKey, metaKey, altKey, shiftKey }) {
  const name = key.length === 1 ? key.toUpperCase() : key.replace("Arrow", "");
  const shifted = shiftKey && (key.length > 1 || /[A-Z]/.test(name));
  return [(ctrlKey || metaKey) && "Ctrl", altKey && "Alt", shifted && "Shift", name]
    .filter(Boolean)
    .join("+");
}

/** Those that work on the open block. @param {Tools} tools @param {Saver} saver @returns {Record<string, Command[]>} */
export function blockCommands(tools, saver) {
  const { editor, canvas } = tools;
  const open = () => editor.file && !editor.monitor;
  const onItem = () => open() && editor.item;
  const onContact = () => open() && tools.part?.kind === "contact";
  const onCoil = () => open() && tools.part && !tools.part.kind;
  const tag = () =>
    open() && tools.part && isOperand(tools.part) && editor.scope(editor.file)(tools.part.name);
  const ownTag = () => editor.symbols.tags.find((one) => one === tag());

  function enter() {
    const { part } = tools;
    if (part?.kind === "block") return tools.inspect(part);
    if (canvas.spot?.kind === "wire") return tools.insert(ELEMENTS[0].part());
    if (["contact", "coil", "pin"].includes(canvas.spot?.kind ?? "")) return tools.nameOperand();
    return editor.item?.text ? editText(canvas, saver) : editComment(canvas);
  }

  function rename() {
    const old = ownTag()?.name ?? "";
    askName(`Rename ${old} everywhere`, "Rename", old, (name) =>
      editor.change(`rename ${old}`, renameTag(editor.files, editor.symbols, old, name)),
    );
  }

  function cut() {
    copy(tools);
    tools.remove(cutOut);
  }

  function addNote() {
    tools.addItems("add a comment", [{ comment: "" }]);
    editComment(canvas);
  }

  const all = () => {
    const index = canvas.rows.findIndex((row) => !row.element.hidden);
    if (index >= 0) editor.point({ index, end: editor.items.length - 1, path: [] });
  };
  return {
    insert: [
      ...ELEMENTS.map(({ label, keys, part, where }) => ({
        label,
        keys,
        when: open,
        run: () => tools.insert(part(), tools.here(where)),
      })),
      { label: "Instruction or function block", keys: "F", when: open, run: () => tools.insertInstruction() },
      { label: "Rung below", keys: "Ctrl+Enter", when: open, run: () => tools.addRung() },
      { label: "Rung above", keys: "Ctrl+Shift+Enter", when: open, run: () => tools.addRung(true) },
      { label: "Comment between rungs", keys: "Shift+M", when: open, run: addNote },
    ],
    element: [
      { label: "Edit", keys: "Enter", when: onItem, run: enter },
      {
        label: "Negate",
        keys: "/",
        when: () => open() && tools.part?.kind,
        run: () => tools.apply("negate", negate),
      },
      {
        label: "Make it a plain contact",
        when: onContact,
        run: () => tools.restyle({ edge: null, negated: false }),
      },
      { label: "Make it a rising edge", when: onContact, run: () => tools.restyle({ edge: "RISING" }) },
      { label: "Make it a falling edge", when: onContact, run: () => tools.restyle({ edge: "FALLING" }) },
      { label: "Make it a plain coil", when: onCoil, run: () => tools.restyle({ action: "" }) },
      { label: "Make it a set coil", when: onCoil, run: () => tools.restyle({ action: "SET" }) },
      { label: "Make it a reset coil", when: onCoil, run: () => tools.restyle({ action: "RESET" }) },
      { label: "Rename the tag everywhere", keys: "F2", when: ownTag, run: rename },
    ],
    rung: [
      { label: "Comment", keys: "M", when: onItem, run: () => editComment(canvas) },
      { label: "Show as text", keys: "T", when: onItem, run: () => editText(canvas, saver) },
      { label: "Move up", keys: "Alt+Up", when: onItem, run: () => tools.shift(-1) },
      { label: "Move down", keys: "Alt+Down", when: onItem, run: () => tools.shift(1) },
    ],
    clipboard: [
      { label: "Cut", keys: "Ctrl+X", when: onItem, run: cut },
      { label: "Copy", keys: "Ctrl+C", when: onItem, run: () => copy(tools) },
      { label: "Paste", keys: "Ctrl+V", when: () => !editor.monitor, run: () => paste(tools) },
      { label: "Delete", keys: "Delete", when: onItem, run: () => tools.remove() },
      { label: "Select all rungs", keys: "Ctrl+A", when: onItem, run: all },
    ],
    moving: [
      { label: "Element to the left", keys: "Left", run: () => canvas.move(-1, 0) },
      { label: "Element to the right", keys: "Right", run: () => canvas.move(1, 0) },
      { label: "Element or rung above", keys: "Up", run: () => canvas.move(0, -1) },
      { label: "Element or rung below", keys: "Down", run: () => canvas.move(0, 1) },
      { label: "Start of the rung", keys: "Home", run: () => canvas.toEnd(0) },
      { label: "End of the rung", keys: "End", run: () => canvas.toEnd(-1) },
      { label: "Previous rung", keys: "PageUp", run: () => canvas.step(-1, true) },
      { label: "Next rung", keys: "PageDown", run: () => canvas.step(1, true) },
      {
        label: "The whole rung",
        keys: "Escape",
        run: () => editor.point({ index: editor.cursor.index, path: [] }),
      },
      { label: "Also the element to the left", keys: "Shift+Left", run: () => canvas.widen(-1) },
      { label: "Also the element to the right", keys: "Shift+Right", run: () => canvas.widen(1) },
      { label: "Also the rung above", keys: "Shift+Up", run: () => canvas.step(-1, true, true) },
      { label: "Also the rung below", keys: "Shift+Down", run: () => canvas.step(1, true, true) },
    ],
  };
}
