// A unit's deployments, the changes of its program, and its other events.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { journal } from "../journal.js";
import { EVENT_COLUMNS } from "../pages/events.js";
import { DEPLOYMENT_COLUMNS } from "../pages/rollout.js";
import { subjectOf } from "../pages/rollouts.js";
import * as ui from "../widgets.js";
import { revisionText } from "../words.js";

const ROWS = 8;
const PROGRAM_CHANGES = [
  "program",
  "unit.adopted",
  "deployment.deployed",
  "deployment.rolled_back",
  "deployment.stranded",
];

export async function historyCards(view, name, isXm) {
  const subjects = new Map();
  const rolloutOf = (entry) => entry.rollout_id ?? entry.rollout;
  const subject = [
    "Program",
    (entry) => subjects.get(rolloutOf(entry)) ?? revisionText(entry.data ?? {}),
    "tight",
  ];

  async function prepare(entries) {
    for (const id of entries.map(rolloutOf)) {
      // A token that is limited to some units cannot see a wider rollout.
      if (id && !subjects.has(id))
        subjects.set(id, await get(`/rollouts/${id}`, { deployments: false }).then(subjectOf, () => ""));
    }
  }

  async function card(title, source, tools) {
    const { body } = await journal(view, {
      rows: ROWS,
      route: "/events",
      only: (event) => event.unit === name,
      ...source,
    });
    return ui.card(title, body, tools);
  }

  const [time, severity, , message, ...rest] = EVENT_COLUMNS;
  const rollout = [
    "Rollout",
    (one) => [ui.rolloutLink(one.rollout_id), h("small", ui.when(one.started_at))],
    "tight",
  ];
  const deployments = {
    route: path`/units/${name}/deployments`,
    queryOf: () => ({}),
    columns: [rollout, subject, ...DEPLOYMENT_COLUMNS, ["By", (one) => one.requested_by, "roomy"]],
    nothing: () => ui.empty("No rollout has reached this unit"),
    news: ["rollout"],
    only: () => true,
    prepare,
  };
  const programs = {
    queryOf: () => ({ unit: name, kind: PROGRAM_CHANGES }),
    columns: [time, subject, message],
    nothing: () => ui.empty("No change of its program has been seen"),
    prepare,
  };
  const events = {
    queryOf: () => ({ unit: name }),
    columns: [time, severity, message, ...rest],
    nothing: () => ui.empty("No events"),
  };
  return Promise.all([
    isXm && card("Deployments", deployments),
    isXm && card("Program history", programs, ui.link(path`/reports?report=history&name=${name}`, "Whole history, and its report")),
    card("Events", events, ui.link(path`/events?unit=${name}`, "Filter and export")),
  ]);
}
