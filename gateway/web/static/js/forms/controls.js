// One control for each kind of field. Its `read` gives undefined when it is left alone, and throws plain words.

import { h } from "../dom.js";
import { choices, tickBox } from "../widgets.js";
import { counted, nameText, ZONE } from "../words.js";

/**
 * @import {Field, Json, Kind} from "./schema.js"
 * @typedef {object} Look What the OpenAPI document cannot say.
 * @property {string} [label]
 * @property {string} [hint]
 * @property {string} [example] Shown while it is empty.
 * @property {Record<string, string>} [words] For the values of a choice.
 * @property {string[]} [suggest] Offered while typing.
 * @property {boolean} [required]
 * @property {boolean} [wide]
 * @typedef {{input: HTMLElement, extra?: HTMLElement, hint?: string, read: () => any}} Control
 * @typedef {(field: Field, value: any, look: Look, id: string) => Control} Maker
 */

/** @type {(words: string) => never} */
const refuse = (words) => {
  throw new Error(words);
};

/** @type {(text: string) => string[]} */
const linesOf = (text) => text.split("\n").flatMap((line) => line.trim() || []);

/** @type {(seconds: number) => string} */
function durationText(seconds) {
  const units = Object.entries({ d: 86_400, h: 3600, m: 60 });
  const [unit, size] = units.find(([, length]) => seconds && seconds % length === 0) ?? ["s", 1];
  return `${seconds / size}${unit}`;
}

/** @type {(text: string, schema: Json) => string} */
function withinLength(text, { maxLength }) {
  const length = [...text].length;
  return length > maxLength ? refuse(`Use at most ${maxLength} characters. This has ${length}`) : text;
}

/** @type {(text: string, schema: Json) => number} */
function numberIn(text, { type, minimum = -Infinity, maximum = Infinity }) {
  if (!/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) || !Number.isFinite(Number(text)))
    refuse(text.includes(",") ? "Write the number without a comma, like 1500 or 2.5" : "Type a number");
  const number = Number(text);
  if (type === "integer" && !Number.isInteger(number)) refuse("Type a whole number");
  if (number < minimum) refuse(`The least is ${minimum}`);
  return number > maximum ? refuse(`The most is ${maximum}`) : number;
}

/** @type {(parse: (text: string, schema: Json) => any, show?: (value: any) => string, type?: string) => Maker} */
const typed =
  (parse, show = String, type = "text") =>
  ({ schema }, value, look, id) => {
    const shown = (/** @type {any} */ one) => ((one ?? "") === "" ? null : show(one));
    const example = look.example ?? schema.examples?.[0];
    const input = h("input", {
      type,
      value: shown(value),
      placeholder: shown(schema.default) ?? (example && `like ${example}`),
      list: look.suggest && `${id}-list`,
      autocomplete: "off",
      autocapitalize: "off",
      spellcheck: "false",
    });
    const read = () => {
      if (input.validity.badInput) refuse("Fill in every part of it, or none");
      return input.value.trim() ? parse(input.value.trim(), schema) : undefined;
    };
    return { input, read, extra: look.suggest && h("datalist", { id: `${id}-list` }, choices(look.suggest)) };
  };

/** @type {(text: string, look: Look, hint: string, parse: (text: string) => any) => Control} */
function area(text, { example }, hint, parse) {
  const rows = Math.min(10, Math.max(2, text.split("\n").length));
  const placeholder = example && `like ${example}`;
  const input = h("textarea", { rows, placeholder, autocapitalize: "off", spellcheck: "false" }, text);
  return { input, hint, read: () => (input.value.trim() ? parse(input.value) : undefined) };
}

/** @type {(lines: string[], most?: number) => string[]} */
const atMost = (lines, most = Infinity) =>
  lines.length > most ? refuse(`Give at most ${counted(most, "line")}`) : lines;

/** @type {(text: string, schema: Json) => Json} */
function pairsIn(text, schema) {
  const pairs = new Map();
  for (const line of atMost(linesOf(text), schema.maxProperties)) {
    const [, key, value] =
      line.match(/^([^=\t]+?)\s*[=\t]\s*(.*)$/) ?? refuse(`Write “${line}” as name=value`);
    if (pairs.has(key)) refuse(`${key} stands here twice`);
    pairs.set(key, value);
  }
  return Object.fromEntries(pairs);
}

/** @type {(text: string) => any} */
function jsonIn(text) {
  try {
    return JSON.parse(text);
  } catch (error) {
    return refuse(`This is not JSON: ${/** @type {Error} */ (error).message}`);
  }
}

/** @type {(time: string) => string} */
function localTime(time) {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** @type {(option: any, look: Look) => string} */
const wordFor = (option, look) =>
  look.words?.[option] ?? (typeof option === "boolean" ? (option ? "Yes" : "No") : nameText(String(option)));

/** @type {Record<Kind, Maker>} */
export const CONTROLS = {
  text: typed(withinLength),
  number: typed(numberIn),
  // A number, or a name that stands for one.
  figure: typed((text, schema) => (/^[-+.\d]/.test(text) ? numberIn(text, schema) : text)),
  duration: typed(String, (value) => (typeof value === "number" ? durationText(value) : value)),
  date: typed(String, String, "date"),
  moment: (...given) => ({
    ...typed((text) => new Date(text).toISOString(), localTime, "datetime-local")(...given),
    hint: `In ${ZONE}.`,
  }),
  switch({ schema }, value) {
    const usual = Boolean(schema.default);
    const input = h("input", { type: "checkbox", checked: value ?? usual });
    return { input, read: () => (input.checked === usual ? undefined : input.checked) };
  },
  choice({ schema, options, required }, value, look) {
    const usual = schema.default ?? undefined;
    const none = usual === undefined ? [["", look.words?.[""] ?? (required ? "Choose…" : "Not set")]] : [];
    const listed = [...none, ...options.map((option) => [String(option), wordFor(option, look)])];
    const input = h("select", choices(listed, value ?? usual ?? ""));
    return { input, read: () => options.find((one) => String(one) === input.value && one !== usual) };
  },
  choices({ options }, value, look) {
    const boxes = options.map((one) => tickBox(wordFor(one, look), { checked: value?.includes(one) }));
    const read = () => options.filter((_, index) => boxes[index].control.checked);
    return { input: h(".ticks", { role: "group" }, boxes), read: () => (read().length ? read() : undefined) };
  },
  lines: ({ schema }, value, look) =>
    area((value ?? []).join("\n"), look, "One on each line.", (text) =>
      atMost(linesOf(text), schema.maxItems).map((line) => withinLength(line, schema.items ?? {})),
    ),
  pairs({ schema }, value, look) {
    const lines = Object.entries(value ?? {}).map((pair) => pair.join("="));
    return area(lines.join("\n"), look, "One name=value on each line.", (text) => pairsIn(text, schema));
  },
  json: (_field, value, look) => area(value ? JSON.stringify(value, null, 2) : "", look, "", jsonIn),
};
