// What a plan changes in the program: rungs side by side, tags, settings, and the outputs that it can affect.

import { fill, h } from "../dom.js";
import { ladderDifference } from "../ladder/difference.js";
import * as ui from "../widgets.js";
import { capital, counted, sentence } from "../words.js";

/** @import { Change, Entry, Plan, PlannedUnit } from "./types.js" */

/** @type {[string, (entry: Entry) => unknown, string?][]} */
const ENTRY_COLUMNS = [
  ["Tag or setting", (entry) => [entry.name, h("small", entry.change)], "name"],
  ["Before", (entry) => h("code", entry.old)],
  ["After", (entry) => h("code", entry.new)],
];

/** @param {Change} change */
function outputsText({ outputs }) {
  if (!outputs) return "Any: they could not be traced";
  const names = outputs.map(({ name, address }) => (name === address ? name : `${name} (${address})`));
  return names.join(", ") || "None";
}

/**
 * @param {PlannedUnit} unit
 * @param {boolean} open
 */
function rungs({ held, wanted }, open) {
  if (!held) return null;
  const body = h(".stack");
  const details = h("details.rungs", { open }, h("summary", "Changed rungs, side by side"), body);
  async function draw() {
    if (!(held && details.open) || body.hasChildNodes()) return;
    fill(body, ui.quiet("Drawing…"));
    fill(body, await ladderDifference(held, wanted).catch(ui.failure));
  }
  details.addEventListener("toggle", draw);
  draw();
  return details;
}

/**
 * @param {Plan} plan
 * @param {boolean} open whether rungs are drawn without being asked for
 */
export function changesView(plan, open) {
  return Object.entries(plan.changes).map(([key, change]) => {
    const units = plan.units.filter((unit) => unit.change === key);
    if (units.every((unit) => unit.unchanged)) return null;
    const { diff } = change;
    const entries = diff ? [...diff.tags, ...diff.settings] : [];
    return h(
      ".stack.close.change",
      h(
        "h3",
        key.replace("->", "→").replace(/^no known/, capital),
        " ",
        ui.quiet(counted(units.length, "unit")),
      ),
      ui.facts([
        ["Changes", sentence(change.summary)],
        ["Outputs that it can affect", outputsText(change)],
      ]),
      diff && [...diff.retentive_moves, ...diff.warnings].map((text) => ui.notice("warning", sentence(text))),
      entries.length > 0 && ui.table(ENTRY_COLUMNS, entries),
      Boolean(diff?.blocks.length) && rungs(units[0], open),
    );
  });
}
