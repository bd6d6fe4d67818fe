// Events: filter and export.

import { url } from "../api.js";
import { h } from "../dom.js";
import { downloadLink } from "../downloads.js";
import { SEVERITIES, filterSelect, filterText, journal } from "../journal.js";
import { live } from "../live.js";
import { badge } from "../states.js";
import { isTarget, targetTest } from "../targets.js";
import * as ui from "../widgets.js";
import { capital, localTimes } from "../words.js";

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

function rolloutMessage({ rollout, message: raw }) {
  const message = localTimes(raw);
  const link = ui.link(`/rollouts/${rollout}`, `rollout ${rollout}`);
  const rest = message.match(/^rollout \d+(.*)/s)?.[1];
  return rest === undefined ? [`${message}, in `, link] : [link, rest];
}

export const EVENT_COLUMNS = [
  ["Time", (event) => ui.when(event.time), "tight"],
  ["Severity", (event) => badge(event.severity)],
  ["Unit", (event) => event.unit && ui.unitLink(event.unit), "name"],
  ["Event", (event) => (event.rollout ? rolloutMessage(event) : localTimes(event.message))],
  ["Kind", (event) => ui.quiet(event.kind), "roomy"],
  ["By", (event) => event.actor, "tight"],
];

const REST_OF_MINUTE = 59_999;

function instant(local, more = 0) {
  const time = Date.parse(local) + more;
  return Number.isNaN(time) ? null : new Date(time).toISOString();
}

function queryOf({ q = "", unit = "", kind, severity, since, until }) {
  // A message can hold "=" too, so the search is a target only if some unit answers to it.
  const aims = !unit && isTarget(q) && [...live.units.values()].some(targetTest(q));
  return {
    ...(aims ? { target: q } : { q }),
    ...(isTarget(unit) ? { target: unit } : { unit }), // by its name, a unit that was removed is found too
    kind,
    severity,
    since: instant(since),
    until: instant(until, REST_OF_MINUTE),
  };
}

export async function eventsPage(view) {
  const log = await journal(view, {
    route: "/events",
    queryOf,
    columns: EVENT_COLUMNS,
    nothing: () => ui.empty("No event matches", "Change a filter, or widen the time."),
    actions: () => downloadLink("Export CSV", url("/events", { ...queryOf(view.query), format: "csv" })),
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
      filterText(log, "q", "Search messages and people"),
      filterText(log, "unit", "Units: a name, a glob or key=value"),
      filterSelect(log, "kind", "Kind", [["", "Any kind"], ...KINDS.map((kind) => [kind, capital(kind)])]),
      filterSelect(log, "severity", "Severity", SEVERITIES),
      h(".actions", time("From", "since"), time("to", "until")),
    ),
    h(".card", log.body),
  ];
}
