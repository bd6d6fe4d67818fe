// Alarms: filter, acknowledge, export.

import { list, may, post, url } from "../api.js";
import { h } from "../dom.js";
import { downloadLink } from "../downloads.js";
import { SEVERITIES, filterSelect, filterText, journal } from "../journal.js";
import { announce } from "../outcomes.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { capital, counted, sentence } from "../words.js";
import { addSilence, alarmTabs } from "./silences.js";

const MOST_COUNTED = 99;
const concernsAlarms = (event) => /^(alarm|unit)\./.test(event.kind);

/** Tells `found` of the open alarms that nobody has acknowledged, now and after each change. */
export function countAlarms(view, found) {
  const load = async () => found(await list("/alarms", { acknowledged: false }, MOST_COUNTED));
  view.follow(["event"], load, { only: concernsAlarms, gap: 1000 });
}

/** The first acknowledgement of an alarm stands. */
function tellOfEarlier([first, ...others], note) {
  announce(
    "warning",
    h("strong", `${first.unit}: someone was before you. `),
    `${sentence(first.why)} `,
    others.length > 0 && `The same goes for ${counted(others.length, "other alarm")}. `,
    note && `It was “${note}”.`,
  );
}

function acknowledge(alarms) {
  const left = [...alarms];
  const [{ unit, message }] = alarms;
  ui.confirm({
    title:
      alarms.length === 1
        ? `Acknowledge the alarm on ${unit}?`
        : `Acknowledge ${counted(alarms.length, "alarm")}?`,
    content: [
      h(
        "p",
        alarms.length === 1 && h("strong", `${capital(message)}. `),
        alarms.some((alarm) => alarm.code.startsWith("emergency_"))
          ? "This closes an emergency's alarm, and records that you have looked at what was done."
          : "An alarm stays open until its cause is gone.",
      ),
      ui.field("Note", h("input", { name: "note", maxlength: 255 })),
    ],
    verb: "Acknowledge",
    async act(form) {
      const [note, late] = [form.get("note").trim(), []];
      try {
        for (; left.length; left.shift()) {
          await post(`/alarms/${left[0].id}/acknowledge`, { note }).catch((error) => {
            if (error.status !== 409) throw error;
            late.push({ unit: left[0].unit, why: error.message });
          });
        }
      } finally {
        if (late.length) tellOfEarlier(late, note);
      }
    },
  });
}

function acknowledgement(alarm) {
  if (alarm.acknowledged_at)
    return [`${alarm.acknowledged_by}, `, ui.when(alarm.acknowledged_at), h("small", alarm.note)];
  return may("operate") ? ui.button("Acknowledge", () => acknowledge([alarm])) : "No";
}

const COLUMNS = [
  ["Severity", (alarm) => (alarm.state === "open" ? badge(alarm.severity) : badge("cleared"))],
  ["Unit", (alarm) => ui.unitLink(alarm.unit), "name"],
  ["Alarm", (alarm) => [capital(alarm.message), h("small", alarm.advice)]],
  [
    "Raised",
    (alarm) => [ui.when(alarm.raised_at), alarm.cleared_at && h("small", "to ", ui.when(alarm.cleared_at))],
    "tight",
  ],
  ["Acknowledged", acknowledgement],
  ["", (alarm) => alarm.state === "open" && may("silence") && ui.button("Silence", () => addSilence(alarm)), "end"],
];

export async function alarmsPage(view) {
  const queryOf = ({ state, severity, acknowledged, target }) => ({ state, severity, acknowledged, target });
  const nothing = () =>
    Object.values(queryOf(view.query)).some(Boolean)
      ? ui.empty("No alarm matches", "Change a filter.")
      : ui.empty("No open alarms", "Faults, lost units, drift and tags past their limits raise alarms here.");
  const actions = (alarms) => {
    const unseen = alarms.filter((alarm) => !alarm.acknowledged_at);
    return [
      may("operate") &&
        unseen.length > 1 &&
        ui.button(`Acknowledge these ${unseen.length}`, () => acknowledge(unseen)),
      downloadLink("Export CSV", url("/alarms", { ...queryOf(view.query), format: "csv" })),
    ];
  };
  const log = await journal(view, {
    route: "/alarms",
    queryOf,
    columns: COLUMNS,
    nothing,
    actions,
    only: concernsAlarms,
  });
  return [
    ui.heading("Alarms", { actions: log.actions }),
    alarmTabs("Alarms"),
    h(
      ".toolbar",
      filterText(log, "target", "Units: a name, a glob or key=value"),
      filterSelect(log, "state", "State", [
        ["", "Open"],
        ["cleared", "Cleared"],
        ["all", "Open and cleared"],
      ]),
      filterSelect(log, "severity", "Severity", SEVERITIES.slice(0, 3)),
      filterSelect(log, "acknowledged", "Acknowledged", [
        ["", "Acknowledged or not"],
        ["false", "Not acknowledged"],
        ["true", "Acknowledged"],
      ]),
    ),
    h(".card", log.body),
  ];
}
