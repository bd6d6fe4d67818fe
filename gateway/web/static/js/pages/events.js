// Events: filter and export.

import { url } from "../api.js";
import { h } from "../dom.js";
import { SEVERITIES, filterSelect, filterText, journal } from "../journal.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { capital } from "../words.js";

const KINDS = [
  "alarm",
  "unit",
  "program",
  "deployment",
  "rollout",
  "project",
  "archive",
  "force",
  "window",
  "blackout",
  "schedule",
  "tag",
  "profile",
  "discovery",
  "token",
  "session",
  "settings",
  "data",
  "webhook",
];

function rolloutMessage({ rollout, message }) {
  const link = ui.link(`/rollouts/${rollout}`, `rollout ${rollout}`);
  const rest = message.match(/^rollout \d+(.*)/s)?.[1];
  return rest === undefined ? [`${message}, in `, link] : [link, rest];
}

export const EVENT_COLUMNS = [
  ["Time", (event) => ui.when(event.time), "tight"],
  ["Severity", (event) => badge(event.severity)],
  ["Unit", (event) => event.unit && ui.unitLink(event.unit), "name"],
  ["Event", (event) => (event.rollout ? rolloutMessage(event) : event.message)],
  ["Kind", (event) => ui.quiet(event.kind), "roomy"],
  ["By", (event) => event.actor, "tight"],
];

function instant(local) {
  const time = new Date(local);
  return Number.isNaN(time.getTime()) ? null : time.toISOString();
}

const queryOf = ({ q, unit, kind, severity, since, until }) => ({
  q,
  unit,
  kind,
  severity,
  since: instant(since),
  until: instant(until),
});

export async function eventsPage(view) {
  const log = await journal(view, {
    route: "/events",
    queryOf,
    columns: EVENT_COLUMNS,
    nothing: () => ui.empty("No event matches", "Change a filter, or widen the time."),
    actions: () =>
      h(
        "a.button",
        { href: url("/events", { ...queryOf(view.query), format: "csv" }), download: true },
        "Export CSV",
      ),
  });
  const time = (label, name) => {
    const onchange = (event) => log.set({ [name]: event.target.value });
    return h(
      "label.inline",
      label,
      h("input", { type: "datetime-local", value: view.query[name], onchange }),
    );
  };
  return [
    ui.heading("Events", { actions: log.actions }),
    h(
      ".toolbar",
      filterText(log, "q", "Search messages"),
      filterText(log, "unit", "Unit"),
      filterSelect(log, "kind", "Kind", [["", "Any kind"], ...KINDS.map((kind) => [kind, capital(kind)])]),
      filterSelect(log, "severity", "Severity", SEVERITIES),
      h(".actions", time("From", "since"), time("to", "until")),
    ),
    h(".card", log.body),
  ];
}
