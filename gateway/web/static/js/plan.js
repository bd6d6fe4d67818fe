// A dry run, as the rollout form and the confirmations show it.

import { h, patch } from "./dom.js";
import { badge } from "./states.js";
import { go } from "./view.js";
import * as ui from "./widgets.js";
import { capital, counted, durationText } from "./words.js";

const ROWS = 25;
const SOON = 60_000;

// A rollout's options that are ticked, each with its label and its hint.
export const FLAGS = {
  allow_no_rollback: ["Overwrite programs that cannot be restored", "Such a program is lost for good."],
  allow_retain_change: [
    "Allow retentive slots to pass to other tags",
    "A tag may start with another's value.",
  ],
  allow_shared_mqtt: ["Allow units to share MQTT settings"],
  ignore_windows: ["Ignore standing windows and blackout dates"],
  second_person: ["Someone else must approve"],
  store_source: ["Leave the .xmprj on each unit"],
};

const figures = (pairs) =>
  h(
    "dl.figures",
    pairs.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );

const isRefused = (entry) => entry.outcome === "refused";
export const changesNothing = (plan) =>
  plan.deployments.every((entry) => ["refused", "unchanged"].includes(entry.outcome));

function remarks(entry) {
  const goes = ["deploy", "deferred"].includes(entry.outcome);
  const later = goes && new Date(entry.earliest) - Date.now() > SOON;
  return [
    capital(entry.reason || entry.changes).replace(/pass --([a-z-]+)/i, (flag, name) => {
      const [label] = FLAGS[name.replaceAll("-", "_")] ?? [];
      return label ? `tick “${label}” in a rollout` : flag;
    }),
    goes && !entry.can_roll_back && h("small", "Has no baseline to roll back to"),
    goes && !entry.earliest && h("small", "No window is long enough"),
    later && h("small", "Not before ", ui.when(entry.earliest)),
  ];
}

export function planView(plan) {
  const entries = plan.deployments.toSorted((a, b) => isRefused(b) - isRefused(a));
  const columns = [
    ["Wave", (entry) => entry.wave, "number"],
    ["Unit", (entry) => entry.unit, "name"],
    ["Outcome", (entry) => badge(entry.outcome)],
    [
      "Machine",
      (entry) =>
        entry.would_stop
          ? "Will be stopped"
          : ({ run: "Keeps running", stop: "Is stopped" }[entry.mode] ?? "Unknown"),
      "tight",
    ],
    ["Network", (entry) => entry.network, "tight roomy"],
    ["Changes, or why not", remarks],
  ];
  const rows = h("div");
  function turn(page) {
    const [shown, pager] = ui.paged(entries, page, ROWS, turn);
    patch(rows, ui.table(columns, shown), pager);
  }
  turn(0);
  const refused = plan.counts.refused ?? 0;
  return h(
    ".stack",
    figures([
      ["Units", entries.length],
      ["Waves", plan.waves],
      ["Machines that stop", entries.filter((entry) => entry.would_stop).length],
      ["Already hold it", plan.counts.unchanged ?? 0],
      ["Expected work", durationText(plan.expected_seconds)],
    ]),
    refused > 0 &&
      ui.notice(
        "refused",
        `${counted(refused, "unit")} would be refused. A refused unit is not touched, and counts as a failure.`,
      ),
    rows,
  );
}

/**
 * For work that makes a rollout. `send(dryRun)` asks the gateway; the dry run is shown before anything starts.
 * `consent` is a loss that the person must tick.
 */
export async function confirmPlan({ title, text, verb, send, consent }) {
  const waiting = ui.confirm({ title, content: h("p.quiet", "Checking the units. Nothing is changed yet…") });
  const [plan, error] = await send(true).then(
    (found) => [found],
    (raised) => [null, raised],
  );
  if (!waiting.open) return;
  waiting.close();
  const act = plan && !changesNothing(plan) && (async () => go(`/rollouts/${(await send(false)).id}`));
  const content = plan
    ? [
        h("p", act ? text : "This would change no unit."),
        planView(plan),
        act && consent && ui.tickBox(consent, { required: true }),
      ]
    : ui.failure(error);
  ui.confirm({ title, content, verb, danger: true, act }).classList.toggle("wide", Boolean(plan));
}
