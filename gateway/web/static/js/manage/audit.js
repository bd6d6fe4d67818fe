// The audit log: searching, exporting and verifying it.

import { get, list, send, url } from "../api.js";
import { h, patch } from "../dom.js";
import { saveReply } from "../forms/files.js";
import { apiForm, formBlock, formDialog } from "../forms/form.js";
import { reporting } from "../forms/lists.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { capital, sentence } from "../words.js";
import { manageHeading } from "./heading.js";

/** @import {Json} from "../forms/schema.js" */

const ROWS = 50;
const FILTERS = {
  actor: { label: "Who", hint: "The whole name." },
  action: { hint: "Its beginning is enough.", example: "rollout." },
  target: { label: "On what", hint: "The whole name." },
  outcome: { words: { "": "Any" } },
  since: {},
  until: { hint: "That minute is included." },
};

/** @type {import("../forms/lists.js").Column[]} */
const COLUMNS = [
  ["Time", (entry) => [ui.when(entry.time), h("small", `Entry ${entry.id}`)]],
  ["Who", (entry) => [entry.actor, h("small", entry.origin)]],
  ["Action", (entry) => [entry.action, h("small", entry.target)]],
  ["Outcome", (entry) => badge(entry.outcome === "done" ? "ok" : entry.outcome, capital(entry.outcome))],
  ["Detail", (entry) => entry.detail],
];

const verify = () =>
  formDialog("verify_audit_log", {
    title: "Verify the audit log",
    verb: "Verify",
    fields: {
      expect: {
        label: "A head that you noted earlier",
        wide: true,
        hint: "Only that shows whether the log was cut short or written anew.",
      },
    },
    async act(query) {
      const { intact, entries, head, problem } = await get("/audit/verify", query);
      const content = [
        intact ? ui.notice("ok", "The chain is whole.") : ui.notice("fault", sentence(problem)),
        ui.facts([
          ["Entries proven", entries],
          ["Head", h("code", head)],
        ]),
      ];
      ui.confirm({ title: intact ? "The audit log is intact" : "The audit log is broken", content });
    },
  });

/** @type {(filters: Json) => Json} */
const queryOf = ({ until, ...rest }) => ({
  ...rest,
  until: until && new Date(Date.parse(until) + 59_999).toISOString(),
});

/** @type {(view: any) => Promise<any[]>} */
export async function auditPage(view) {
  const values = { ...view.query };
  for (const name of ["since", "until"]) if (Number.isNaN(Date.parse(values[name]))) delete values[name];
  const form = await apiForm("list_audit", { fields: FILTERS, values });
  const body = h("div");
  let latest = 0;

  /** `starts` holds where each page so far began. @type {(filters: Json, starts?: number[]) => Promise<void>} */
  async function show(filters, starts = []) {
    const mine = ++latest;
    const entries = await list("/audit", { ...queryOf(filters), before: starts.at(-1) }, ROWS);
    if (mine !== latest) return;
    view.remember(Object.fromEntries(Object.keys(FILTERS).map((name) => [name, filters[name]])));
    const turn = (/** @type {number[]} */ to) => reporting("The log cannot be read", () => show(filters, to));
    const pager = h(
      "footer.pager",
      ui.button("Newer", turn(starts.slice(0, -1)), { disabled: !starts.length }),
      ui.button("Older", turn([...starts, entries.at(-1)?.id]), { disabled: !entries.more }),
    );
    patch(
      body,
      entries.length
        ? [ui.table(COLUMNS, entries, (/** @type {{id: number}} */ entry) => entry.id), pager]
        : ui.empty("No entry matches"),
    );
  }

  const exporter = (/** @type {string} */ format) =>
    reporting("Nothing was exported", () =>
      form.submit(async (filters) => {
        await show(filters);
        await saveReply(
          await send("GET", url("/audit/export", { ...queryOf(filters), format }), undefined, {}, null),
        );
      }),
    );
  await show(form.peek());
  const exports = [
    ui.button("Export CSV", exporter("csv")),
    ui.button("Export JSON lines", exporter("jsonl")),
  ];
  return [
    manageHeading("Audit log"),
    ui.card(
      "Filters",
      formBlock(form, "Search", (filters) => show(filters), exports),
    ),
    ui.card("Entries", body, ui.button("Verify the log", verify)),
  ];
}
