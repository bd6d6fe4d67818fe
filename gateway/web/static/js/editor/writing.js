// A rung's comment, and the rung itself as text, edited in place.

import { h } from "../dom.js";
import * as ui from "../widgets.js";
import { asSent, isStatement } from "./model/document.js";

/**
 * @import { Canvas } from "./canvas.js"
 * @import { Item } from "./model/document.js"
 * @import { Saver } from "./saving.js"
 * @import { Editor } from "./state.js"
 */

/**
 * Shows a field in the row at the cursor, in place of one of its parts. Enter or leaving it keeps the text.
 * @param {Canvas} canvas
 * @param {{label: string, value: string | Promise<string>, hides: string, button?: string}} field
 * @param {(text: string) => unknown} keep
 */
async function inPlace(canvas, { label, value: given, hides, button }, keep) {
  let value = "";
  const { editor } = canvas;
  const body = canvas.rows[editor.cursor.index].element.querySelector(".body");
  if (!body || body.querySelector("textarea")) return;
  /** @type {HTMLTextAreaElement} */
  const area = h("textarea", {
    "aria-label": label,
    rows: 1,
    spellcheck: String(!button),
    class: button && "code",
    readonly: true,
  });
  const holder = h(".in-place", area, button && ui.button(button, () => {}, { tabindex: -1 }));
  const hidden = [...body.querySelectorAll(hides)];

  /** @param {boolean} keeping @param {boolean} refocus */
  function end(keeping, refocus) {
    area.onblur = null;
    if (refocus) canvas.element.focus({ preventScroll: true });
    area.readOnly = true;
    editor.attempt(async () => {
      // Text that could not be taken stays in its field.
      area.onfocus = () => {
        [area.readOnly, area.onblur] = [false, () => end(true, false)];
      };
      if (keeping && area.value !== value) await keep(area.value);
      holder.remove();
      for (const part of hidden) part.removeAttribute("hidden");
    });
  }

  area.onblur = () => end(true, false);
  area.onkeydown = (event) => {
    event.stopPropagation();
    if (event.key !== "Escape" && (event.key !== "Enter" || event.shiftKey)) return;
    event.preventDefault();
    end(event.key === "Enter", true);
  };
  for (const part of hidden) part.setAttribute("hidden", "");
  body.insertBefore(holder, hidden[0] ?? body.firstChild);
  area.focus();
  // It has the focus while its text is on the way, so that no key is taken for a command.
  try {
    area.value = typeof given === "string" ? given : await given;
  } catch (error) {
    end(false, true);
    throw error;
  }
  [value, area.readOnly] = [area.value, false];
}

/** @param {Editor} editor @param {string} file @param {Item} item @param {string} label @param {Item[]} others */
function replaceItem(editor, file, item, label, others) {
  const items = editor.files[file]?.items ?? [];
  if (!items.includes(item)) throw new Error("the rung has changed meanwhile");
  const files = {
    ...editor.files,
    [file]: { ...editor.files[file], items: items.toSpliced(items.indexOf(item), 1, ...others) },
  };
  editor.change(
    label,
    files,
    editor.item === item ? { cursor: { index: editor.cursor.index, path: [] } } : {},
  );
}

/** @param {Editor} editor */
function editable(editor) {
  editor.requireUnlocked();
  if (editor.files[editor.file].locked) throw new Error(editor.files[editor.file].locked);
  return editor.item;
}

/** @param {Canvas} canvas */
export function editComment(canvas) {
  const { editor } = canvas;
  const [item, file] = [editable(editor), editor.file];
  if (!item) return;
  inPlace(canvas, { label: "Comment", value: item.comment, hides: ".comment" }, (text) => {
    const kept =
      text.trim() || isStatement(item) ? [{ ...item, comment: text.trim(), recommented: true }] : [];
    replaceItem(editor, file, item, "change a comment", kept);
  });
}

/** @param {Canvas} canvas @param {Saver} saver */
export async function editText(canvas, saver) {
  const { editor } = canvas;
  const [item, path] = [editable(editor), editor.file];
  if (!item || !isStatement(item)) return editComment(canvas);
  const written = !item.edited && item.written?.[2];
  const field = {
    label: "The rung as text",
    value: written || saver.spell({ path, items: [asSent(item)] }).then(({ text }) => text),
    hides: ".rung, pre",
    button: "Show as ladder",
  };
  await inPlace(canvas, field, async (text) => {
    const ended =
      !text.trim() || /;\s*((#|\/\/).*\s*)*$/.test(text) ? text : text.replace(/\s*((#|\/\/).*)?\s*$/, ";$&");
    /** @type {Item[]} */
    const [first, ...rest] = (await saver.spell({ path, text: `${ended.trim()}\n` })).file.items;
    if (first?.written && isStatement(first)) {
      const [lead, above, , after] = item.written ?? first.written;
      const added = first.comment.split("\n").filter((line) => !item.comment.split("\n").includes(line));
      const comment = [item.comment, ...added].filter(Boolean).join("\n");
      Object.assign(first, { written: [lead, above, first.written[2], after], comment, recommented: true });
    }
    replaceItem(editor, path, item, "change a rung's text", first ? [first, ...rest] : []);
  });
}
