// What a plan does to each unit, and when.

import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { badge, stateText } from "../states.js";
import * as ui from "../widgets.js";
import { revisionText, valueText } from "../words.js";
import { adviceText, changeText } from "./wording.js";

/** @import { Forecast, Plan, PlannedUnit } from "./types.js" */
/** @typedef {PlannedUnit & {forecast?: Forecast}} Row */

const ROWS = 25;
const SOON = 60_000;
const UNTOUCHED = ["refused", "unchanged", "cancelled"];

/** @param {Row} row */
export const goes = (row) => !row.unchanged && !UNTOUCHED.includes(row.forecast?.outcome ?? "");

/**
 * @param {string | null} time
 * @param {Plan} plan
 * @param {boolean} [follows] whether another wave goes first
 */
export function startText(time, plan, follows = false) {
  if (!time) return "Never: no window is long enough";
  if (Date.parse(time) - live.now() > SOON) return ui.when(time);
  if (follows) return "After the wave before it";
  return plan.approval === "none" ? "At once" : "As soon as it is approved";
}

/**
 * @param {Row} row
 * @param {Plan} plan
 */
function machine(row, plan) {
  if (!goes(row)) return "Not touched";
  if (row.starts) return badge("warning", "Will be started");
  if (row.online) return ["Is not stopped", h("small", "The values are written to it")];
  if (!row.stops) return "Stays as it is";
  return ["Will be stopped", h("small", plan.options.mode === "stop" ? "and left so" : "and run again")];
}

/** @param {Row} row */
function program({ online, held, wanted, state, address, new_address: moved, forecast }) {
  const holds = held && state === "in_sync" ? revisionText(held) : stateText(state);
  return [
    holds === revisionText(wanted)
      ? `${holds}${online ? "" : " again"}`
      : `${holds} → ${revisionText(wanted)}`,
    moved ? h("small", h("b", `${address} → ${moved}`)) : h("small", forecast?.network ?? address),
  ];
}

/** @param {Row} row */
function values({ parameters }) {
  const same = parameters.filter((one) => one.held === one.wanted);
  return [
    parameters.filter((one) => one.held !== one.wanted).map((one) => h("p", h("b", changeText(one)))),
    same.length > 0 && h("small", same.map((one) => `${one.name} ${valueText(one.wanted)}`).join(", ")),
  ];
}

/** @param {Row} row */
const remarks = (row) => [
  row.forecast?.reason ? adviceText(row.forecast.reason) : row.unchanged && "It holds this already.",
  goes(row) && !row.can_roll_back && h("small", "Has no baseline to roll back to"),
];

/**
 * Refused units come first, and then those that are started.
 * @param {Row[]} rows in the order of their waves
 * @param {Plan} plan
 * @param {boolean} timed whether all of it is still to come
 */
export function unitsTable(rows, plan, timed) {
  const firstWave = rows.find(goes)?.wave ?? 0;
  /** @param {Row} row */
  const weight = (row) =>
    row.forecast?.outcome === "refused" ? 0 : rows.length > ROWS && row.starts ? 1 : 2;
  const sorted = rows.toSorted((a, b) => weight(a) - weight(b));
  /** @type {([string, (row: Row) => unknown, string?] | false)[]} */
  const columns = [
    ["Wave", (row) => row.wave, "number"],
    ["Unit", (row) => row.unit, "name"],
    rows.some((row) => row.forecast) && ["Outcome", (row) => row.forecast && badge(row.forecast.outcome)],
    ["Program", program],
    ["Machine", (row) => machine(row, plan), "tight"],
    rows.some((row) => row.parameters.length) && ["Parameters", values],
    timed && ["Earliest", (row) => goes(row) && startText(row.earliest, plan, row.wave > firstWave)],
    rows.some((row) => remarks(row).some(Boolean)) && ["Remarks", remarks, "prose"],
  ];
  const body = h("div");
  /** @param {number} page */
  function turn(page) {
    const [shown, pager] = ui.paged(sorted, page, ROWS, turn);
    patch(body, ui.table(columns.filter(Boolean), shown), pager);
  }
  turn(0);
  return body;
}
