// Sending pending values to units, and taking a value that was changed at the machine as the wanted one.

import { post } from "../api.js";
import { h } from "../dom.js";
import { pagedRecords } from "../forms/lists.js";
import { confirmPlan, PACE } from "../plan.js";
import { adviceText } from "../plans/wording.js";
import { subjectOf } from "../units/outcomes.js";
import * as ui from "../widgets.js";
import { sentence, valueText } from "../words.js";

/** @import {Json} from "../forms/schema.js" */

export const REVISION = "(revision)"; // the one entry of `pending` that is no parameter

/** @type {(unit: Json) => Json[]} */
export const pendingValues = (unit) =>
  (unit.pending ?? []).filter((/** @type {Json} */ one) => one.name !== REVISION);

/** @type {(names: string[]) => void} */
export const sendPending = (names) =>
  confirmPlan({
    title: `Send the pending values of ${subjectOf(names)}?`,
    text: "Each unit keeps its revision, and gets all the values that are wanted of it.",
    verb: "Send the values",
    options: [
      "ApplyRequest",
      {
        fields: {},
        more: { ...PACE, overwrite_drift: {}, retry: {}, download: {} },
        without: ["to", "store_source"],
      },
    ],
    /** @param {boolean} dryRun @param {Json} extra */
    async send(dryRun, extra) {
      const answer = await post("/parameters/apply", { to: names, ...extra, dry_run: dryRun });
      if (answer.id !== null) return answer;
      const errors = answer.warnings.map((/** @type {string} */ text) => ({ text: adviceText(text) }));
      throw Object.assign(new Error(answer.reason), { errors });
    },
  });

/** @param {string[]} names */
export async function acceptLive(names) {
  const title = `Take the live values of ${subjectOf(names)} as wanted?`;
  /** @param {Json[]} results */
  const rowsOf = (results) =>
    results.flatMap(({ unit, accepted, error }) =>
      error ? { unit, error } : accepted.map((/** @type {Json} */ one) => ({ unit, ...one })),
    );
  /** @param {Json[]} rows */
  const table = (rows) =>
    pagedRecords(
      [
        ["Unit", (row) => row.unit, "name"],
        [
          "Wanted",
          (row) =>
            row.error
              ? sentence(row.error)
              : `${row.name} ${valueText(row.before)} → ${valueText(row.wanted)}`,
        ],
      ],
      rows,
    );
  try {
    const shown = rowsOf(await post("/parameters/accept", { to: names, dry_run: true }));
    // Someone may still be at the machine, so what was taken in the end is shown too.
    const act = async () =>
      ui.confirm({
        title: "These values are now wanted",
        content: table(rowsOf(await post("/parameters/accept", { to: names }))),
      });
    const content = [h("p", "The values are read from each unit. Nothing is sent to it."), table(shown)];
    ui.confirm({ title, content, verb: "Take the live values", act: shown.some((row) => !row.error) && act });
  } catch (error) {
    ui.confirm({ title, content: ui.failure(error) });
  }
}
