// Forms whose fields, defaults and limits come from the OpenAPI document, with each error at its field.

import { Problem } from "../api.js";
import { fill, h } from "../dom.js";
import * as ui from "../widgets.js";
import { nameText, sentence } from "../words.js";
import { CONTROLS } from "./controls.js";
import { description, fieldsOf } from "./schema.js";

/**
 * @import {Field, Json} from "./schema.js"
 * @import {Look} from "./controls.js"
 * @typedef {object} Layout
 * @property {Record<string, Look>} [fields] Those in sight, in this order. Without it, all are.
 * @property {Record<string, Look>} [more] Folded away, with every field that is named nowhere else.
 * @property {string[]} [without]
 * @property {Json} [values] What it starts with.
 * @typedef {(values: Json, form: Form) => any} Act
 */

/** @type {[RegExp, string][]} */
const PLAIN_WORDS = [
  [/^Field required/, "Fill this in"],
  [/^Input should be a valid (\w+).*/, "This is not a valid $1"],
  [/^(Input|String|List|Dictionary) should/, "It must"],
  [/ after validation.*/, ""],
];
let made = 0;

/** @type {(field: Field, value: any, look: Look) => {element: HTMLElement, read: () => any, mark: (words?: string) => void}} */
function entryOf(field, value, look) {
  const id = `field-${++made}`;
  const { input, extra, hint, read } = CONTROLS[field.kind](field, value, look, id);
  const required = look.required ?? field.required;
  const advice = [look.hint ?? field.schema.description?.replaceAll("`", ""), hint].filter(Boolean).join(" ");
  const [label, error] = [look.label ?? nameText(field.name), h("p.field-error", { id: `${id}-error` })];
  const grouped = field.kind === "choices";
  input.id = id;
  input.setAttribute("aria-describedby", `${id}-error ${id}-hint`);
  if (grouped) input.ariaLabel = label;
  else if (required) input.ariaRequired = "true";
  const caption = h(
    grouped ? "span" : "label",
    { for: !grouped && id, class: required && "required" },
    label,
  );
  const element = h(
    ".field",
    { class: (look.wide ?? ["choices", "json"].includes(field.kind)) && "wide" },
    field.kind === "switch" ? h(".tick", input, caption) : [caption, input],
    [extra, error, h("small", { id: `${id}-hint` }, advice)],
  );
  const mark = (words = "") => {
    fill(error, words && sentence(words));
    input.ariaInvalid = words ? "true" : null;
  };
  element.addEventListener("input", () => mark());
  const checked = () => {
    const given = read();
    if (given !== undefined || !required) return given;
    throw new Error(field.options.length ? "Choose one" : "Fill this in");
  };
  return { element, mark, read: checked };
}

export class Form {
  /** @type {Map<string, ReturnType<typeof entryOf>>} */
  #entries = new Map();
  /** @type {Json} */
  #first;

  /** @param {Field[]} all @param {Layout} layout */
  constructor(all, { fields, more, without = [], values = {} }) {
    const looks = { ...fields, ...more };
    const known = new Map(all.filter(({ name }) => !without.includes(name)).map((one) => [one.name, one]));
    const make = (/** @type {string} */ name) => {
      const field = known.get(name);
      if (!field) throw new Error(`the API has no field ${name} here`);
      const entry = entryOf(field, values[name], looks[name] ?? {});
      this.#entries.set(name, entry);
      return entry.element;
    };
    const inSight = (fields ? Object.keys(fields) : [...known.keys()]).map(make);
    const rest = more ? [...new Set([...Object.keys(more), ...known.keys()])] : [];
    const folded = rest.filter((name) => !this.#entries.has(name)).map(make);
    /** @type {HTMLElement} */
    this.element = h(
      ".stack",
      h(".form-fields", inSight),
      folded.length > 0 && h("details", h("summary", "More options"), h(".form-fields", folded)),
    );
    this.#first = this.#gather().values;
  }

  #gather() {
    const [values, faults] = [/** @type {Json} */ ({}), new Map()];
    for (const [name, entry] of this.#entries) {
      try {
        const value = entry.read();
        if (value !== undefined) values[name] = value;
      } catch (error) {
        faults.set(name, /** @type {Error} */ (error).message);
      }
    }
    return { values, faults };
  }

  /** @param {Map<string, string>} faults @param {string} [rest] */
  #refusal(faults, rest) {
    for (const [name, entry] of this.#entries) entry.mark(faults.get(name));
    const marked = [...this.element.querySelectorAll("[aria-invalid]")];
    for (const one of marked) one.closest("details")?.setAttribute("open", "");
    /** @type {HTMLElement} */ (marked[0].querySelector("input") ?? marked[0]).focus();
    return new Problem(422, rest || `Correct the marked field${faults.size > 1 ? "s" : ""}`);
  }

  /** What is filled in, without what is left at its default. Marks what is wrong, and throws. */
  read() {
    const { values, faults } = this.#gather();
    if (faults.size) throw this.#refusal(faults);
    for (const entry of this.#entries.values()) entry.mark();
    return values;
  }

  /** What is filled in and sound, without a complaint about the rest. */
  peek() {
    return this.#gather().values;
  }

  /** Only what was edited, as a JSON merge patch, so that another person's edit of the rest stays. */
  changes() {
    return difference(this.#first, this.read(), [...this.#entries.keys()]);
  }

  /** Runs `act` with the values, and moves the gateway's complaints to their fields. @param {Act} act */
  async submit(act) {
    const values = this.read();
    try {
      return await act(values, this);
    } catch (error) {
      const { status, message } = /** @type {Json} */ (error);
      if (!status || status >= 500) throw error;
      const [faults, rest] = [new Map(), /** @type {string[]} */ ([])];
      for (const part of message.split(/; (?=[\w.[\]-]+: )/)) {
        const [, place = "", words = ""] = part.match(/^([^:]{1,120}): (.*)/s) ?? [];
        const name = place.split(".").find((/** @type {string} */ one) => this.#entries.has(one));
        const plain = PLAIN_WORDS.reduce((text, [from, to]) => text.replace(from, to), words);
        if (name && !faults.has(name)) faults.set(name, plain);
        else if (!name) rest.push(part);
      }
      // A message without a place still belongs to the one field whose text it quotes first.
      const quoted = Object.keys(values).filter((name) => quotes(message, values[name]));
      if (!faults.size && quoted.length === 1 && !(/** @type {Json} */ (error).errors?.length))
        throw this.#refusal(new Map([[quoted[0], message]]));
      throw faults.size ? this.#refusal(faults, rest.join("; ")) : error;
    }
  }
}

/** @type {(message: string, value: any) => boolean} */
const quotes = (message, value) => [value].flat().some((one) => message.includes(`'${one}'`));

/** @type {(value: any) => boolean} */
const isMap = (value) => value?.constructor === Object;

/** @type {(old: Json, now: Json, names?: string[]) => Json} */
function difference(old, now, names = [...new Set([...Object.keys(old), ...Object.keys(now)])]) {
  const changed = names.filter((name) => JSON.stringify(old[name]) !== JSON.stringify(now[name]));
  const change = (/** @type {string} */ name) =>
    isMap(old[name]) || isMap(now[name]) ? difference(old[name] ?? {}, now[name] ?? {}) : (now[name] ?? null);
  return Object.fromEntries(changed.map((name) => [name, change(name)]));
}

/** `source` is an operation's id or a schema's name. @type {(source: string, layout?: Layout) => Promise<Form>} */
export const apiForm = async (source, layout = {}) => new Form(fieldsOf(await description(), source), layout);

/** A form that stands in a page, with its button. @type {(form: Form, verb: string, act: Act, ...others: any[]) => HTMLElement} */
export function formBlock(form, verb, act, ...others) {
  const errors = h("div");
  const onsubmit = ui.submitting(errors, () => form.submit(act));
  const buttons = h(".actions", h("button.primary", verb), others);
  return h("form.stack", { onsubmit, novalidate: true }, form.element, errors, buttons);
}

/**
 * A form in a dialog, which closes once `act` has worked.
 * @param {string} source
 * @param {Layout & {title: string, verb: string, act: Act, intro?: any, danger?: boolean}} options
 */
export async function formDialog(source, { title, verb, act, intro, danger, ...layout }) {
  const form = await apiForm(source, layout).catch((error) => {
    if (error.status === undefined) throw error;
    ui.confirm({ title, content: ui.failure(error) });
  });
  if (!form) return;
  const content = [typeof intro === "string" ? h("p", intro) : intro, form.element];
  const dialog = ui.confirm({ title, verb, danger, content, act: () => form.submit(act) });
  dialog.classList.add("form");
  dialog.querySelector("form").noValidate = true;
  dialog.querySelector("input, select, textarea")?.focus();
}
