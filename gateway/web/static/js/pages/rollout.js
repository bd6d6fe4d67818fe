// One rollout: its waves as they fill in, each unit's step and reason, and what a person can do to it.

import { get, may, path, post, url } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { downloadLink } from "../downloads.js";
import { EMERGENCY, confirmPlan } from "../plan.js";
import { cautions, wholePlan } from "../plans/whole.js";
import { changeText } from "../plans/wording.js";
import { badge, stateText, toneOf } from "../states.js";
import { tileMap } from "../tiles.js";
import * as ui from "../widgets.js";
import { capital, counted, durationText, grouped, localTimes, secondText, sentence } from "../words.js";
import { plannedFor, progressBar, subjectOf, tallies } from "./rollouts.js";

const ROWS = 50;
const STEPS = ["preflight", "stop", "transfer", "verify", "resume", "soak", "commit"];
const ENDED = ["succeeded", "halted", "cancelled"];

// Each is [the states that allow it, what it does, its request].
const CONTROLS = {
  resume: [["paused"], "The rollout goes on by its plan, and may stop its next units at once.", (id, body) => post(`/rollouts/${id}/resume`, body)],
  pause: [["scheduled", "running"], "No further unit is stopped. Deployments under way go on to their end.", (id, body) => post(`/rollouts/${id}/pause`, body)],
  cancel: [
    ["scheduled", "awaiting_approval", "running", "paused"],
    "Units that have not begun are left as they are. Deployments under way go on to their end.",
    (id, body) => post(`/rollouts/${id}/cancel`, body),
  ],
};

function revert({ id }, units) {
  const named = units ? `Revert ${units[0]}` : `Revert rollout ${id}`;
  confirmPlan({
    title: `${named}?`,
    text: "A new rollout gives these units back what they held before.",
    verb: named,
    options: ["revert_rollout", { fields: EMERGENCY }],
    send: (dryRun, extra) => post(`/rollouts/${id}/revert`, { units, ...extra }, { dry_run: dryRun }),
  });
}

function retry({ id }) {
  confirmPlan({
    title: `Retry rollout ${id}?`,
    text: "A new rollout goes to the units that this one failed on or never reached.",
    verb: `Retry rollout ${id}`,
    send: (dryRun, extra) => post(`/rollouts/${id}/retry`, extra, { dry_run: dryRun }),
  });
}

function cancelUnit({ id }, unit, reload) {
  ui.confirm({
    title: `Cancel ${unit} in rollout ${id}?`,
    content: [
      h("p", "It is left as it is, and is free for another rollout. The other units go on as planned."),
      ui.field("Reason", h("input", { name: "reason", maxlength: 255 })),
    ],
    verb: `Cancel ${unit}`,
    act: (form) => post(`/rollouts/${id}/cancel`, { units: [unit], reason: form.get("reason") }).then(reload),
  });
}

function unitControl(rollout, { unit, state }, reload) {
  const control = (verb, onclick) => ui.button(verb, onclick, { "aria-label": `${verb} ${unit}` });
  if (state === "deployed" && rollout.kind !== "address") return control("Revert", () => revert(rollout, [unit]));
  const waits = ["pending", "deferred"].includes(state) && !rollout.ending;
  return waits && control("Cancel", () => cancelUnit(rollout, unit, reload));
}

function controls(rollout, reload) {
  const { id, state, counts } = rollout;
  const control = ([verb, [, text, send]]) => {
    const goesOn = verb === "resume";
    const ask = () =>
      ui.confirm({
        title: `${capital(verb)} rollout ${id}?`,
        content: [
          h("p", h("strong", subjectOf(rollout)), `. ${text}`),
          goesOn && rollout.plan && cautions(rollout.plan),
          ui.field("Reason", h("input", { name: "reason", maxlength: 255 })),
        ],
        verb: `${capital(verb)} rollout ${id}`,
        act: (form) => send(id, { reason: form.get("reason") }).then(reload),
      });
    return ui.button(capital(verb), ask, { class: goesOn && "primary", "data-key": verb });
  };
  if (!ENDED.includes(state)) {
    return (
      !rollout.ending &&
      Object.entries(CONTROLS)
        .filter(([, [states]]) => states.includes(state))
        .filter(([verb]) => may(verb === "approve" ? "approve" : "operate"))
        .map(control)
    );
  }
  const unfinished = tallies(rollout).some(([outcome]) => !["deployed", "unchanged"].includes(outcome));
  return [
    unfinished && ui.button("Retry", () => retry(rollout), { "data-key": "retry" }),
    counts.deployed > 0 &&
      rollout.kind !== "address" &&
      ui.button("Revert", () => revert(rollout), { "data-key": "revert" }),
  ];
}

/** The seven steps as dots, and the record of each step behind them. */
function steps(deployment) {
  const { step, state, rolling_back: back } = deployment;
  if (!deployment.steps.length) return "";
  const reached = Math.max(
    ...deployment.steps.filter((one) => !one.rollback).map((one) => STEPS.indexOf(one.step)),
  );
  const dots = STEPS.map((_, index) =>
    h("i", { class: index <= reached && (index === reached && toneOf(state) ? toneOf(state) : "done") }),
  );
  const running = state === "running" && step;
  const now = running
    ? `${back ? "Rolling back: " : ""}${back ? step : capital(step)}`
    : capital(STEPS[reached] ?? "");
  const entry = (one) =>
    h(
      "li",
      ui.quiet(secondText(one.at)),
      ` ${one.rollback ? "rollback: " : ""}${one.step}`,
      one.note && `, ${one.note}`,
    );
  return h("details.steps", h("summary", h("span.dots", dots), now), h("ol", deployment.steps.map(entry)));
}

export const DEPLOYMENT_COLUMNS = [
  [
    "State",
    (one) =>
      one.state === "running" && one.rolling_back ? badge("rolled_back", "Rolling back") : badge(one.state),
  ],
  ["Step", steps],
  [
    "Reason",
    (one) => [
      capital(localTimes(one.reason)),
      one.value_changes.length > 0 && h("small", one.value_changes.map(changeText).join(", ")),
      Object.keys(one.retained_lost).length > 0 &&
        h("small", `Retained values that were lost: ${Object.keys(one.retained_lost).join(", ")}`),
    ],
    "prose",
  ],
  ["Standstill", (one) => one.standstill > 0 && durationText(one.standstill), "number"],
];

function about(rollout) {
  const { options } = rollout;
  return ui.facts([
    ["Note", options.note],
    ["Targets", rollout.targets.slice(0, 20).join(" + ") + (rollout.targets.length > 20 ? " …" : "")],
    ["Created", [ui.when(rollout.created_at), ` by ${rollout.created_by}`]],
    ["Planned for", plannedFor(rollout)],
    ["Retry of", rollout.retries !== null && ui.rolloutLink(rollout.retries)],
    [
      "Followed by",
      rollout.followed_by.length > 0 &&
        rollout.followed_by.map((one) =>
          h("p", ui.rolloutLink(one.id), `, a ${one.kind}: ${stateText(one.state).toLowerCase()}`),
        ),
    ],
    ["Started", ui.when(rollout.started_at)],
    ["Ended", ui.when(rollout.ended_at)],
    ["Approved", rollout.approvals.map((one) => `${options.approval === "waves" ? `wave ${one.wave} ` : ""}by ${one.person ?? one.by}`).join(", ")],
    ["Window", options.window],
    ["Mode afterwards", options.mode],
    ...(rollout.plan
      ? []
      : [
          ["Soak", durationText(options.soak)],
          ["Interlocks", options.require.join("; ")],
          ["Soak checks", options.check.join("; ")],
          ["On a failure", `${options.on_failure}, tolerating ${options.tolerate}`],
        ]),
  ]);
}

function waves(rollout) {
  const tile = (one) => ({ name: one.unit, state: one.state, href: path`#/units/${one.unit}` });
  const groups = [...grouped(rollout.deployments, (one) => one.wave)].sort(([a], [b]) => a - b);
  return tileMap(groups.map(([wave, members]) => [`Wave ${wave}`, members.map(tile)]));
}

export async function rolloutPage(view, id) {
  const [body, plan] = [h(".stack"), h("div")];
  let rollout;
  let drawn; // the version of the plan on the page

  function set(changes) {
    view.remember({ page: "", ...changes });
    render();
  }

  function render() {
    const { state, page } = view.query;
    const weight = (one) => (one.state === "running" ? 0 : toneOf(one.state) ? 1 : 2);
    const chosen = rollout.deployments.filter((one) => !state || one.state === state);
    // On one page, rows keep their places. On many, what matters must be on the first.
    chosen.sort((a, b) => (chosen.length > ROWS ? weight(a) - weight(b) : 0) || a.wave - b.wave);
    const [shown, pager] = ui.paged(chosen, page, ROWS, (turned) => set({ page: turned }));
    const columns = [
      ["Wave", (one) => one.wave, "number"],
      ["Unit", (one) => ui.unitLink(one.unit), "name"],
      ...DEPLOYMENT_COLUMNS,
      ...(may("operate") ? [["", (one) => unitControl(rollout, one, reload), "end"]] : []),
    ];
    const states = [...new Set([...tallies(rollout).map(([one]) => one), ...(state ? [state] : [])])];
    const filter = ui.select(
      [["", "All states"], ...states.map((one) => [one, stateText(one)])],
      state ?? "",
      {
        "aria-label": "State",
        onchange: (event) => set({ state: event.target.value }),
      },
    );
    const legend = tallies(rollout).map(([one, count]) =>
      badge(one, `${count} ${stateText(one).toLowerCase()}`),
    );
    const subject =
      rollout.kind === "revert"
        ? ui.link(`/rollouts/${rollout.reverts}`, subjectOf(rollout))
        : rollout.kind === "revision"
          ? ui.revisionLink(rollout)
          : subjectOf(rollout);
    const report = downloadLink("Report", url(`/rollouts/${rollout.id}/report`, { format: "csv" }));
    const review =
      rollout.awaiting &&
      ui.linkButton(
        `/approvals/${id}`,
        ...(rollout.awaiting.may_approve ? ["Review and approve", "primary"] : ["See what waits"]),
      );
    const waits = !rollout.started_at && !ENDED.includes(rollout.state);
    const version = [rollout.plan?.digest, waits, plannedFor(rollout) && rollout.next_start].join();
    if (rollout.plan && version !== drawn) {
      drawn = version;
      fill(plan, ui.card("Plan", wholePlan(rollout.plan, { cautious: false, timed: waits })));
    }
    patch(
      body,
      ui.heading(`Rollout ${rollout.id}`, {
        trail: [["/rollouts", "Rollouts"]],
        about: [
          badge(rollout.state),
          h("span", subject, ` to ${counted(rollout.deployments.length, "unit")}`),
        ],
        actions: [report, review, may("operate") && controls(rollout, reload)],
      }),
      h(
        "div",
        { role: "status" },
        rollout.reason && ui.notice(rollout.ending ?? rollout.state, sentence(rollout.reason)),
      ),
      rollout.plan ? cautions({ ...rollout.plan, warnings: ENDED.includes(rollout.state) ? [] : rollout.plan.warnings }) : h("div"),
      h("div", rollout.unproven && ui.notice("warning", "The program is unproven: no unit ran it during its soak.")),
      h(
        ".columns.wide-first",
        ui.card("Waves", [progressBar(rollout), waves(rollout), h("footer.legend", legend)]),
        ui.card("Orders", about(rollout)),
      ),
      ui.card("Deployments", [ui.table(columns, shown, (one) => one.unit), pager], filter),
    );
  }

  async function load() {
    rollout = await get(path`/rollouts/${id}`);
    render();
  }

  const reload = view.follow(["rollout"], load, { only: (changed) => String(changed.id) === id, gap: 500 });
  await load();
  return [body, plan];
}
