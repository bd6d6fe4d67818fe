// Naming the units that an action concerns, and saying how it went for each.

import { h } from "../dom.js";
import { pagedRecords } from "../forms/lists.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { counted, grouped, nameText, sentence } from "../words.js";

/** @import {Json} from "../forms/schema.js" */

const NAMED = 12;
/** @type {Record<string, string>} */
const STATES = {
  failed: "failed",
  no_match: "warning",
  needs_confirmation: "warning",
  skipped: "skipped",
  blank: "blank",
  none: "skipped",
  unchanged: "unchanged",
};

/** @type {(names: string[]) => string} */
export const subjectOf = (names) => (names.length === 1 ? names[0] : counted(names.length, "unit"));

/** @type {(names: string[]) => HTMLElement} */
export const namesOf = (names) =>
  names.length > NAMED
    ? h(
        "details",
        h("summary", `${names.slice(0, 3).join(", ")} and ${names.length - 3} more`),
        names.join(", "),
      )
    : h("p", h("strong", names.join(", ")));

/** Each result has `unit`, `outcome` and `reason`. What went wrong comes first. @type {(results: Json[], heading?: string) => any[]} */
export function outcomes(results, heading = "Unit") {
  const troubled = (/** @type {Json} */ one) => Number(["failed", "warning"].includes(STATES[one.outcome]));
  const tally = [...grouped(results, (/** @type {Json} */ one) => one.outcome)].map(
    ([outcome, members]) => `${nameText(outcome)}: ${members.length}.`,
  );
  return [
    h("p", { role: "status" }, tally.join(" ")),
    pagedRecords(
      [
        [heading, (one) => one.unit],
        ["Outcome", (one) => badge(STATES[one.outcome] ?? "ok", nameText(one.outcome))],
        ["Why", (one) => one.reason && sentence(one.reason)],
      ],
      results.toSorted((a, b) => troubled(b) - troubled(a)),
    ),
  ];
}

/** @type {(title: string, results: Json[], heading?: string) => void} */
export const showOutcomes = (title, results, heading) =>
  ui.confirm({ title, content: outcomes(results, heading) }).classList.add("wide");

/** One after another. It throws if there is only one unit, or none is changed. @type {(names: string[], done: string, work: (name: string) => Promise<any>) => Promise<void>} */
export async function forEach(names, done, work) {
  const [results, errors] = [/** @type {Json[]} */ ([]), /** @type {Json[]} */ ([])];
  for (const unit of names) {
    if (errors.at(-1)?.status === 0) {
      results.push({ unit, outcome: "skipped", reason: "not tried, as the gateway no longer answered" });
      continue;
    }
    const error = await work(unit).then(
      () => null,
      (raised) => raised,
    );
    if (error) errors.push(error);
    results.push({ unit, outcome: error ? "failed" : done, reason: error?.message });
  }
  if (errors.length === names.length && errors.every((one) => one.message === errors[0].message))
    throw errors[0];
  if (names.length > 1)
    showOutcomes(
      `${results.filter((one) => one.outcome === done).length} of ${subjectOf(names)} ${done}`,
      results,
    );
}
