// /docs: the REST API's reference, drawn from /openapi.json.

import { fill, h } from "./dom.js";
import { themeButton } from "./theme.js";
import { tokenField, trial } from "./trial.js";
import * as ui from "./widgets.js";
import { capital, counted, grouped } from "./words.js";

const LIMITS = { minimum: "from", maximum: "up to", maxLength: "characters at most:", default: "default" };

const api = await (await fetch("openapi.json")).json();
const named = (schema) => schema.$ref?.split("/").at(-1);
const resolved = (schema) => api.components.schemas[named(schema)] ?? schema;

const prose = (text = "") => text.split("`").map((part, index) => (index % 2 ? h("code", part) : part));

function typeText(schema) {
  const {
    enum: values,
    anyOf,
    items,
    type,
    format,
    const: only,
    additionalProperties: each,
    properties,
  } = resolved(schema);
  if (values || only !== undefined)
    return (values ?? [only]).map((value) => JSON.stringify(value)).join(" | ");
  if (anyOf) return anyOf.map(typeText).join(" | ");
  if (type === "array") return `array of ${items ? typeText(items) : "anything"}`;
  if (type === "object" && !properties && each?.constructor === Object) return `map of ${typeText(each)}`;
  return named(schema)?.replace(/^Body_.*/, "object") ?? format ?? type ?? "anything";
}

/** The object schemas that a value may be, or hold a list of. */
function objectsIn(schema) {
  const { anyOf, items, properties } = resolved(schema);
  return properties ? [schema] : (anyOf ?? (items ? [items] : [])).flatMap(objectsIn);
}

function entryTable(entries, seen) {
  const limits = (schema) =>
    Object.entries(LIMITS)
      .filter(([key]) => (schema[key] ?? "") !== "")
      .map(([key, word]) => `${word} ${JSON.stringify(schema[key])}`);
  const columns = [
    [
      "Name",
      (entry) => [
        h("code", entry.name),
        h("small", [entry.in, entry.required && "required"].filter(Boolean).join(", ")),
      ],
      "tight",
    ],
    ["Type", (entry) => typeOf(entry.schema, seen)],
    [
      "Meaning",
      (entry) => [
        prose(entry.description ?? entry.schema.description),
        h("small", limits(entry.schema).join(", ")),
      ],
    ],
  ];
  return ui.table(columns, entries);
}

const fieldsOf = (schema, seen) =>
  objectsIn(schema)
    .filter((object) => !seen.includes(named(object)))
    .map((object) => {
      const { properties, required = [] } = resolved(object);
      const entries = Object.entries(properties).map(([name, one]) => ({
        name,
        schema: one,
        required: required.includes(name),
      }));
      return entryTable(entries, [...seen, named(object)]);
    });

/** Its content is made when it is first opened. */
function folded(summary, content, attributes = {}) {
  const ontoggle = () => details.children.length === 1 && details.append(h(".stack", content()));
  const details = h("details", { ...attributes, ontoggle }, h("summary", summary));
  return details;
}

function typeOf(schema, seen = []) {
  const text = h("code", typeText(schema));
  return objectsIn(schema).length ? folded(text, () => fieldsOf(schema, seen)) : text;
}

function operation(one) {
  const bodies = ({ content = {} }) => Object.entries(content);
  const columns = [
    ["Status", ([status]) => h("code", status)],
    ["Meaning", ([, reply]) => reply.description],
    [
      "Body",
      ([, reply]) =>
        bodies(reply).map(([type, { schema }]) => h("div", ui.quiet(type), " ", schema && typeOf(schema))),
    ],
  ];
  const content = () => [
    trial(api, one),
    one.parameters && [h("h3", "Parameters"), entryTable(one.parameters, [])],
    one.requestBody &&
      bodies(one.requestBody).map(([type, { schema }]) => [h("h3", `Body: ${type}`), fieldsOf(schema, [])]),
    h("h3", "Replies"),
    ui.table(columns, Object.entries(one.responses)),
  ];
  const summary = [
    h("b", one.method),
    h("code", one.route),
    h("span", prose(one.description ?? one.summary)),
    h("span.chip", one["x-permission"] ?? "public"),
  ];
  return folded(summary, content, { class: "operation", id: one.operationId });
}

const operations = Object.entries(api.paths).flatMap(([route, methods]) =>
  Object.entries(methods).map(([method, one]) => ({ ...one, route, method: method.toUpperCase() })),
);
const body = h(".stack");

function show(text) {
  const found = operations.filter((one) =>
    `${one.method} ${one.route} ${one.description}`.toLowerCase().includes(text.toLowerCase()),
  );
  const groups = [...grouped(found, (one) => one.tags?.[0] ?? "other")];
  fill(
    body,
    found.length
      ? groups.map(([tag, members]) => ui.card(capital(tag), h("div", members.map(operation))))
      : ui.empty("No route matches"),
  );
}

show("");
fill(
  document.body,
  h(
    "header.top",
    h(
      "a.brand",
      { href: "./", "aria-label": "xm-gateway" },
      h("img", { src: "static/icon.svg", alt: "" }),
      h("span", "xm-gateway"),
    ),
    h(
      "nav.sections",
      h("a", { href: "./" }, "Console"),
      h("a", { href: "docs", "aria-current": "page" }, "REST API"),
    ),
    themeButton(),
  ),
  h(
    "main",
    ui.heading("REST API", {
      about: `Version ${api.info.version}, ${counted(operations.length, "route")}. Lists are paged by a Link header. Errors are RFC 9457 problem details.`,
      actions: h("a.button", { href: "openapi.json" }, "openapi.json"),
    }),
    h(".toolbar.trial", ui.searchBox("Find a route", "", show), tokenField),
    body,
  ),
);
