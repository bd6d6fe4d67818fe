// Fields and tables that edit project.toml. The compiler judges the values, so a field refuses none.

import { h } from "../../dom.js";
import * as ui from "../../widgets.js";
import { NUMBER } from "../completion.js";
import { showMenu, under } from "../menu.js";
import { getIn, settingsOf, settingsPath, withSetting } from "../model/document.js";

/**
 * @import { Path } from "../../ladder/nodes.js"
 * @import { Entry } from "../menu.js"
 * @import { Editor } from "../state.js"
 * @typedef {object} Look
 * @property {"text" | "value" | "tick"} [kind] a `value` is a number, true or false where it looks like one
 * @property {(string | number | (string | number)[])[]} [options]
 * @property {unknown} [usual] what holds while it is empty
 * @property {string} [list] the id of its suggestions
 */

/** @param {string} text */
const valueFrom = (text) =>
  NUMBER.test(text) ? Number(text) : ({ true: true, false: false }[text.toLowerCase()] ?? text);

/** @param {Editor} editor @param {string} label @param {unknown} value @param {(value: any) => unknown} set @param {Look} look */
export function control(editor, label, value, set, { kind = "value", options, usual, list } = {}) {
  /** @param {{target: HTMLInputElement}} event */
  async function onchange({ target }) {
    const text = target.value.trim();
    const given =
      kind === "tick"
        ? target.checked || undefined
        : text === ""
          ? undefined
          : kind === "text"
            ? text
            : valueFrom(text);
    await editor.attempt(() => set(given));
    if (editor.message.wrong) target.value = String(value ?? "");
  }
  const common = { "aria-label": label, onchange };
  if (kind === "tick") return h("input", { ...common, type: "checkbox", checked: Boolean(value) });
  if (!options)
    return h("input", {
      ...common,
      value: String(value ?? ""),
      placeholder: usual,
      list,
      autocomplete: "off",
      spellcheck: "false",
    });
  const known = options.map((option) => String([option].flat()[0]));
  const chosen =
    known.find((one) => one.toLowerCase() === String(value ?? "").toLowerCase()) ?? String(value ?? "");
  const blank = usual !== undefined ? [["", String(usual)]] : [];
  return ui.select(
    [...blank, ...options, ...(known.includes(chosen) || (!chosen && blank.length) ? [] : [chosen])],
    chosen,
    common,
  );
}

/** The control for one key. @param {Editor} editor @param {string} label @param {Path} path @param {Look} [look] */
export const setting = (editor, label, path, look) =>
  control(
    editor,
    label,
    getIn(settingsOf(editor.files), path),
    (value) => editor.change(`set ${label}`, withSetting(editor.files, path, value)),
    look,
  );

/** Attributes that mark an element as the home of a setting, and of the problems there. @param {Editor} editor @param {Path} path */
export function home(editor, path) {
  const key = `${path.join(" ").toLowerCase()} `;
  const found = editor.verdict?.problems.filter(
    (one) => one.file === settingsPath(editor.files) && `${one.path.join(" ")} `.startsWith(key),
  );
  return {
    "data-home": key,
    "data-problem": found?.[0]?.severity,
    title: found?.map((one) => one.message).join("\n") || null,
  };
}

/** A labelled field, with its default and its range from the compiler. @param {Editor} editor @param {string} label @param {Path} path @param {Look} look */
export function field(editor, label, path, look = {}) {
  const [limits, usual] = [editor.catalog.limits[path.join(".")], getIn(editor.catalog.defaults, path)];
  const input = setting(editor, label, path, {
    usual: look.options ? `${usual} (the default)` : String(usual ?? ""),
    ...look,
  });
  if (look.kind === "tick") return h("label.tick", home(editor, path), input, h("span", label));
  return h(
    "label.field",
    home(editor, path),
    h("span", label),
    input,
    limits && h("small", limits.join(" to ")),
  );
}

/**
 * A table whose rows each have a menu, at a button and at the right mouse button.
 * @template Row
 * @param {Editor} editor
 * @param {[string, (row: Row) => unknown, string?][]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => {name: string, attributes?: object, entries?: Entry[]}} about
 */
export function grid(editor, columns, rows, about) {
  /** @param {Row} row */
  function line(row) {
    const { name, attributes, entries } = about(row);
    /** @param {MouseEvent} event */
    function open(event) {
      event.preventDefault();
      const at = event.button === 2 ? event : under(/** @type {Element} */ (event.target));
      showMenu(entries ?? [], at, name, (work) => editor.attempt(work));
    }
    const menu =
      entries &&
      ui.button("⋯", open, { "aria-label": `Menu of ${name}`, "aria-haspopup": "menu", class: "plain" });
    const cells = columns.map(([, cell, kind]) => h("td", { class: kind }, cell(row)));
    return h("tr", { ...attributes, oncontextmenu: entries && open }, cells, h("td.tight", menu));
  }
  const head = columns.map(([title, , kind]) => h("th", { scope: "col", class: kind }, title));
  return h(
    ".scrolls",
    { tabindex: 0 },
    h(
      "table.cells",
      h("thead", h("tr", head, h("th", h("span.unseen", "Menu")))),
      h("tbody", rows.map(line)),
    ),
  );
}

/** A list of project.toml. @param {Editor} editor @param {Path} path @returns {any[]} */
export function listAt(editor, path) {
  const found = getIn(settingsOf(editor.files), path);
  return Array.isArray(found) ? found : [];
}

/** @param {Editor} editor @param {string} label @param {Path} path @param {unknown[]} entries */
export const setList = (editor, label, path, entries) =>
  editor.change(label, withSetting(editor.files, path, entries.length ? entries : undefined));

/** @param {Editor} editor @param {string} text @param {() => unknown} work @param {object} [attributes] */
export const action = (editor, text, work, attributes) =>
  ui.button(text, () => editor.attempt(work), attributes);

/** @param {string} title @param {string} about @param {unknown} [actions] */
export const head = (title, about, actions) =>
  h("header", h("div", h("h2", title), about && h("p.quiet", about)), h(".actions", actions));

/** @param {string} id @param {string[]} names */
export const suggestions = (id, names) =>
  h(
    "datalist",
    { id },
    names.map((value) => h("option", { value })),
  );
