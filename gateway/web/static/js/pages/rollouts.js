// The list of rollouts, and how any page names one and sums it up.

import { list, may } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { badge, stateText, toneOf } from "../states.js";
import * as ui from "../widgets.js";
import { revisionText } from "../words.js";

const ROWS = 50;
const SOON = 5000;
const ORDER = [
  "deployed",
  "unchanged",
  "rolled_back",
  "failed",
  "stranded",
  "running",
  "deferred",
  "skipped",
  "cancelled",
  "pending",
];
const UNTOUCHED = ["skipped", "cancelled", "pending"];

export const subjectOf = (rollout) =>
  ({
    revert: `Revert of rollout ${rollout.reverts}`,
    restore: "Restore of a baseline",
    address: "Change of address",
    parameters: "Change of parameters",
    replace: "Replacement of a unit",
  })[rollout.kind] ?? revisionText(rollout);

/** When its next unit may begin under all windows and blackouts, if that is still ahead. */
export const plannedFor = ({ next_start: time }) => Date.parse(time) > live.now() + SOON && ui.when(time);

export const tallies = ({ counts }) =>
  ORDER.filter((state) => counts[state]).map((state) => [state, counts[state]]);

export function progressBar(rollout) {
  const total = tallies(rollout).reduce((sum, [, count]) => sum + count, 0);
  const kind = (state) =>
    toneOf(state) ?? (UNTOUCHED.includes(state) ? "nothing" : state === "running" && "faint");
  return ui.bar(tallies(rollout).map(([state, count]) => [count / total, kind(state)]));
}

export const rolloutsHeading = (tab) => [
  ui.heading("Rollouts", {
    actions: may("plan") && ui.linkButton("/rollouts/new", "New rollout", "primary"),
  }),
  ui.tabs(tab, [
    ["/rollouts", "List"],
    ["/approvals", "Approvals"],
    ["/rollouts/calendar", "Calendar"],
    ["/rollouts/windows", "Windows"],
    ["/rollouts/schedules", "Schedules"],
  ]),
];

export async function rolloutsPage(view) {
  const body = h(".card");
  let most = ROWS;
  const summary = (rollout) =>
    tallies(rollout)
      .map(([state, count]) => `${count} ${stateText(state).toLowerCase()}`)
      .join(", ");
  const columns = [
    ["Rollout", (rollout) => ui.rolloutLink(rollout.id), "name"],
    [
      "State",
      (rollout) => [badge(rollout.state), plannedFor(rollout) && h("small", "Planned for ", plannedFor(rollout))],
    ],
    [
      "What",
      (rollout) => [
        subjectOf(rollout),
        h("small", rollout.options.note || rollout.targets.slice(0, 3).join(" + ")),
      ],
    ],
    ["Units", (rollout) => [progressBar(rollout), h("small", summary(rollout))], "progress"],
    ["Created", (rollout) => [ui.when(rollout.created_at), h("small", `by ${rollout.created_by}`)]],
  ];

  async function load() {
    const rollouts = await list("/rollouts", { deployments: false }, most);
    const older = ui.button("Show older", () => {
      most += ROWS;
      reload();
    });
    const nothing = ui.empty(
      "No rollouts yet",
      "A rollout takes one revision to many units, wave by wave, and rolls back a unit that fails.",
    );
    patch(
      body,
      rollouts.length ? ui.table(columns, rollouts, (one) => one.id) : nothing,
      rollouts.more && h("footer.pager", older),
    );
  }

  const reload = view.follow(["rollout"], load, { gap: 1000 });
  await load();
  return [rolloutsHeading("List"), body];
}
