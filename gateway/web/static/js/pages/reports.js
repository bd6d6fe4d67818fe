// The reports: what each unit held, what changed, and one unit's history.

import { get, path, queryText, url } from "../api.js";
import { fill, h } from "../dom.js";
import { downloadLink } from "../downloads.js";
import { apiForm, formBlock } from "../forms/form.js";
import { pagedRecords } from "../forms/lists.js";
import { manageHeading, TARGET } from "../manage/heading.js";
import { changeText } from "../plans/wording.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { counted, localTimes, revisionText, valueText } from "../words.js";

/**
 * @import {Json} from "../forms/schema.js"
 * @import {Column} from "../forms/lists.js"
 * @import {Look} from "../forms/controls.js"
 */

const FILES = { CSV: "csv", XLSX: "xlsx", "Page to print": "html" };
const PERIOD = { since: { label: "From" }, until: { label: "Until" } };

/** @type {(values: Json | null) => string} */
const valuesText = (values) =>
  Object.entries(values ?? {})
    .map(([name, value]) => `${name} ${valueText(value)}`)
    .join(", ");

/** @type {Column[]} */
const HOLDINGS = [
  ["Unit", (one) => ui.link(path`/reports?report=history&name=${one.unit}`, one.unit), "name"],
  ["State", (one) => [badge(one.state), h("small", localTimes(one.reason))]],
  ["Held", (one) => [revisionText(one), h("small", valuesText(one.parameters))]],
  [
    "Image",
    (one) => one.image_sha256 && h("code", { title: one.image_sha256 }, one.image_sha256.slice(0, 12)),
  ],
  ["Since", (one) => ui.when(one.since)],
  ["Device", (one) => [one.mac, h("small", [one.model, one.firmware].filter(Boolean).join(", "))]],
];

/** @type {Column[]} */
const CHANGES = [
  ["Time", (one) => ui.when(one.time)],
  ["Unit", (one) => one.unit, "name"],
  ["What", (one) => [localTimes(one.detail), h("small", one.kind)], "prose"],
  [
    "Program",
    (one) => [
      [one.previous, revisionText(one)].filter(Boolean).join(" → "),
      h("small", one.value_changes.map(changeText).join(", ")),
    ],
  ],
  [
    "By",
    (one) => [one.by, one.approved_by.length > 0 && h("small", `approved by ${one.approved_by.join(", ")}`)],
  ],
  [
    "Why",
    (one) => [
      one.rollout && ui.rolloutLink(one.rollout),
      h("p", one.note),
      h("small", one.overrides.join("; ")),
    ],
  ],
];

/** @type {Record<string, {title: string, fields: Record<string, Look>, columns: Column[]}>} */
const REPORTS = {
  holdings: {
    title: "What each unit held",
    fields: { at: { label: "At", hint: "Empty: now." }, target: TARGET },
    columns: HOLDINGS,
  },
  changes: { title: "What changed", fields: { ...PERIOD, target: TARGET }, columns: CHANGES },
  history: { title: "One unit's history", fields: PERIOD, columns: CHANGES },
};

/** @param {any} view */
export async function reportsPage(view) {
  const kind = Object.hasOwn(REPORTS, view.query.report) ? view.query.report : "holdings";
  const { title, fields, columns } = REPORTS[kind];
  const result = h("div");
  const unit = h("input", { value: view.query.name, autocapitalize: "off" });
  const asked = Object.fromEntries(
    Object.keys(fields).flatMap((name) => (view.query[name] ? [[name, view.query[name]]] : [])),
  );
  const values = { ...asked, ...(asked.target && { target: asked.target.split("\n") }) };
  const form = await apiForm(`report_${kind}`, { fields, values });
  if (kind === "history")
    form.element.firstElementChild?.prepend(ui.field("Unit", unit, "It may be retired."));

  /** The files are of the rows that are shown, whatever is typed above since. @param {Json} query */
  async function show(query) {
    const name = unit.value.trim();
    if (kind === "history" && !name) throw new Error("name a unit");
    const route = kind === "history" ? path`/reports/history/${name}` : `/reports/${kind}`;
    fill(result);
    /** @type {Json[]} */
    const rows = await get(route, query);
    view.remember({
      name,
      ...Object.fromEntries(Object.keys(fields).map((one) => [one, [query[one] ?? []].flat().join("\n")])),
    });
    const files = Object.entries(FILES).map(([text, format]) =>
      downloadLink(text, url(route, { ...query, format })),
    );
    const table = rows.length
      ? pagedRecords(columns, kind === "holdings" ? rows : rows.toReversed())
      : ui.empty("Nothing is recorded for this");
    fill(result, ui.card("Report", table, [ui.quiet(counted(rows.length, "row")), files]));
  }

  if (kind !== "history" || view.query.name)
    await show(values).catch((error) => fill(result, ui.failure(error)));
  const choices = Object.entries(REPORTS).map(([report, one]) =>
    h(
      "a.button",
      {
        href: `#/reports${queryText({ report })}`,
        class: report === kind && "primary",
        "aria-current": report === kind && "true",
      },
      one.title,
    ),
  );
  return [
    manageHeading("Reports"),
    h(".actions", choices),
    ui.card(title, formBlock(form, "Show the report", show)),
    result,
  ];
}
