// A plan, the same wherever it is started, approved or looked up. Overrides come first.

import { h } from "../dom.js";
import * as ui from "../widgets.js";
import { counted, durationText, revisionText, sentence, timeText, ZONE } from "../words.js";
import { changesView } from "./changes.js";
import { goes, startText, unitsTable } from "./units.js";
import { adviceText } from "./wording.js";

/** @import { Forecast, Plan } from "./types.js" */

const APPROVALS = { none: "None", start: "Once, before the start", waves: "Before each wave" };

/** @param {Plan} plan */
export function cautions({ overrides, differences, warnings }) {
  /** @param {{name: string, text: string}} override */
  function override({ name, text }) {
    const [, flag, rest] = text.match(/^(--[^:]+): (.*)/s) ?? [text, "", text];
    const tone = name === "emergency" ? "fault" : "warning";
    return ui.notice(tone, h("strong", "Override. "), sentence(rest), " ", flag && h("code", flag));
  }
  const changed = differences.map((line) => h("p", line.replaceAll("->", "→")));
  return h(
    ".stack.close",
    overrides.map(override),
    changed.length > 0 && ui.notice("warning", h("strong", "The plan has changed."), changed),
    warnings.map((text) => ui.notice("warning", adviceText(text))),
  );
}

/** @param {Plan["revisions"][number]} revision */
function sent(revision) {
  const { scenarios, pushed_by: by, note } = revision;
  const passed = scenarios.filter((one) => one.passed).length;
  const tests = scenarios.length
    ? `${passed} of ${counted(scenarios.length, "scenario")} passed`
    : "no scenarios";
  return h("p", h("b", revisionText(revision)), `, pushed by ${by}; ${tests}`, note && h("small", note));
}

/** @param {Plan} plan */
function timing({ calendars }) {
  const all = Object.values(calendars);
  const windows = all.map((one) => one.windows.map((group) => group.join(" or ")).join(", and "));
  const blackouts = all.flatMap((one) => one.blackouts.map((span) => span.map(timeText).join(" to ")));
  return [windows, blackouts].map((texts) => [...new Set(texts.filter(Boolean))].join("; "));
}

/**
 * `forecasts` are a dry run's. `rungs` draws the changed rungs at once. `timed` is for a plan that has not begun.
 * @param {Plan} plan
 * @param {{forecasts?: Forecast[], seconds?: number, rungs?: boolean, cautious?: boolean, timed?: boolean}} [more]
 */
export function wholePlan(
  plan,
  { forecasts = [], seconds, rungs = false, cautious = true, timed = true } = {},
) {
  const byUnit = new Map(forecasts.map((one) => [one.unit, one]));
  const rows = plan.units.map((unit) => ({ ...unit, forecast: byUnit.get(unit.unit) }));
  const going = rows.filter(goes);
  const refused = forecasts.filter((one) => one.outcome === "refused").length;
  const times = going.flatMap((row) => row.earliest ?? []).sort((a, b) => Date.parse(a) - Date.parse(b));
  const [windows, blackouts] = timing(plan);
  const { options } = plan;
  const figures = [
    ["Units", rows.length],
    ["Waves", rows.at(-1)?.wave ?? 0],
    ["Machines that stop", going.filter((row) => row.stops).length],
    ["Machines that start", going.filter((row) => row.starts).length],
    ["Already hold it", rows.filter((row) => row.unchanged).length],
    ...(seconds === undefined ? [] : [["Expected work", durationText(seconds)]]),
  ];
  return h(
    ".stack.plan",
    cautious && cautions(plan),
    refused > 0 &&
      ui.notice(
        "refused",
        `${counted(refused, "unit")} would be refused. A refused unit is not touched, and counts as a failure.`,
      ),
    h(
      "dl.figures",
      figures.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
    ),
    ui.facts([
      ["Sends", plan.revisions.map(sent)],
      [
        "Starts",
        timed && going.length > 0 && [startText(times[0] ?? null, plan), ui.quiet(` (times in ${ZONE})`)],
      ],
      ["Windows", windows],
      ["Blackouts", blackouts],
      ["Approval", APPROVALS[plan.approval] + (plan.second_person ? ", by a second person" : "")],
      ["Soak", durationText(options.soak)],
      ["Interlocks", options.require.join("; ")],
      ["Soak checks", options.check.join("; ")],
      ["On a failure", `${options.on_failure}, tolerating ${options.tolerate}`],
      ["Note", plan.note],
      ["Digest", h("code.digest", plan.digest)],
    ]),
    unitsTable(rows, plan, timed),
    changesView(plan, rungs),
  );
}
