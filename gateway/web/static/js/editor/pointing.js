// The mouse and the keyboard within the rungs.

import { samePath } from "./canvas.js";
import { isUsable, keysOf } from "./commands.js";
import { drag } from "./dragging.js";
import { showMenu } from "./menu.js";
import { getIn } from "./model/document.js";

/**
 * @import { Command } from "./commands.js"
 * @import { Cursor } from "./state.js"
 * @import { Tools } from "./tools.js"
 */

/** What a click with Shift chooses: a stretch of one series, or else of rungs. @param {Tools} tools @param {Cursor} at @returns {Cursor} */
function extended({ editor: { cursor, item } }, at) {
  const home = cursor.path.slice(0, -1);
  const inSeries = home.at(-1) === "terms" && getIn(item?.rung, home.slice(0, -1))?.kind === "series";
  if (inSeries && at.index === cursor.index && samePath(at.path.slice(0, home.length), home))
    return { ...cursor, span: Number(at.path[home.length]) };
  return { index: cursor.index, end: at.index, path: [] };
}

/** @param {Tools} tools @param {Record<string, Command[]>} commands */
export function listen(tools, commands) {
  const { editor, canvas } = tools;
  const { element } = canvas;
  const all = Object.values(commands).flat();
  /** @param {Event} event */
  const inField = (event) => /** @type {Element} */ (event.target).closest(".in-place");

  /** @param {{x: number, y: number}} at */
  function menu(at) {
    /** @param {Command[]} group */
    const usable = (group) => group.filter(isUsable);
    const insert = {
      label: "Insert…",
      run: () => showMenu(usable(commands.insert), at, "Insert", (work) => editor.attempt(work)),
    };
    const groups = [
      [insert],
      usable(commands.element),
      usable(commands.rung),
      usable(commands.clipboard),
      usable(commands.about),
    ];
    const entries = groups.filter((group) => group.length).flatMap((group) => [null, ...group]);
    showMenu(entries.slice(1), at, "Element", (work) => editor.attempt(work));
  }

  element.addEventListener("pointerdown", (event) => {
    const at = !inField(event) && canvas.cursorAt(event.target);
    const within = event.button === 2 && /** @type {Element} */ (event.target).closest(".chosen");
    if (!at || (within && (editor.cursor.end ?? editor.cursor.span) !== undefined)) return;
    // What is pressed must stay under the pointer.
    const { scrollLeft, scrollTop } = element;
    editor.point(event.shiftKey ? extended(tools, at) : at);
    element.scrollTo(scrollLeft, scrollTop);
    const { spot } = canvas;
    if (tools.part && spot && spot.kind !== "pin" && !event.shiftKey)
      drag(event, canvas, tools.part, spot.label, (place) => tools.move(at.index, at.path, place));
  });
  element.addEventListener("dblclick", (event) => {
    if (!inField(event) && canvas.cursorAt(event.target)) editor.attempt(commands.element[0].run);
  });
  element.addEventListener("click", (event) => {
    const target = /** @type {Element} */ (event.target);
    if (target === canvas.end) {
      editor.point({ index: Math.max(0, editor.items.length - 1), path: [] });
      editor.attempt(() => tools.addRung());
    } else if (target.closest(".spot")?.querySelector(":scope > .unnamed") && !event.shiftKey)
      editor.attempt(() => tools.nameOperand());
  });
  element.addEventListener("contextmenu", (event) => {
    if (inField(event)) return;
    event.preventDefault();
    menu(event.button === 2 ? event : { x: canvas.box.left, y: canvas.box.bottom });
  });
  element.addEventListener("keydown", (event) => {
    const keys = { Insert: "Ctrl+Enter", Backspace: "Delete" }[keysOf(event)] ?? keysOf(event);
    const command = all.find((one) => one.keys === keys);
    if (keys === "Shift+F10") menu({ x: canvas.box.left, y: canvas.box.bottom });
    else if (!command) return;
    else if (isUsable(command)) editor.attempt(command.run);
    event.preventDefault();
    event.stopPropagation();
  });
}
