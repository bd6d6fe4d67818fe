// One rollout: its waves as they fill in, each unit's step and reason, and what a person can do to it.

import { get, may, path, post, url } from "../api.js";
import { h, patch } from "../dom.js";
import { confirmPlan } from "../plan.js";
import { badge, stateText, toneOf } from "../states.js";
import { tileMap } from "../tiles.js";
import * as ui from "../widgets.js";
import { capital, counted, durationText, grouped, secondText, sentence } from "../words.js";
import { progressBar, subjectOf, tallies } from "./rollouts.js";

const ROWS = 50;
const STEPS = ["preflight", "stop", "transfer", "verify", "resume", "soak", "commit"];
const ENDED = ["succeeded", "halted", "cancelled"];

// Each is [the states that allow it, what it does].
const CONTROLS = {
  approve: [["awaiting_approval"], "The next wave goes ahead. Its units are stopped for their download."],
  resume: [["paused"], "The rollout goes on. Its units are stopped for their download."],
  pause: [["scheduled", "running"], "No further unit is stopped. Deployments under way go on to their end."],
  cancel: [
    ["scheduled", "awaiting_approval", "running", "paused"],
    "Units that have not begun are left as they are. Deployments under way go on to their end.",
  ],
};

function controls(rollout, reload) {
  const { id, state, counts } = rollout;
  const control = ([verb, [, text]]) => {
    const goesOn = verb === "approve" || verb === "resume";
    const ask = () =>
      ui.confirm({
        title: `${capital(verb)} rollout ${id}?`,
        content: [
          h("p", h("strong", subjectOf(rollout)), `. ${text}`),
          ui.field("Reason", h("input", { name: "reason", maxlength: 255 })),
        ],
        verb: `${capital(verb)} rollout ${id}`,
        act: (form) => post(`/rollouts/${id}/${verb}`, { reason: form.get("reason") }).then(reload),
      });
    return ui.button(capital(verb), ask, { class: goesOn && "primary", "data-key": verb });
  };
  const sequel = (verb, text) => {
    const send = (dryRun) => post(`/rollouts/${id}/${verb}`, undefined, { dry_run: dryRun });
    const named = `${capital(verb)} rollout ${id}`;
    return ui.button(capital(verb), () => confirmPlan({ title: `${named}?`, text, verb: named, send }), {
      "data-key": verb,
    });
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
  if (!may("operate")) return false;
  const unfinished = tallies(rollout).some(([outcome]) => !["deployed", "unchanged"].includes(outcome));
  return [
    unfinished &&
      sequel("retry", "A new rollout goes to the units that this one failed on or never reached."),
    counts.deployed > 0 && sequel("revert", "A new rollout gives these units back what they held before."),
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
  ["Reason", (one) => capital(one.reason)],
  ["Standstill", (one) => one.standstill > 0 && durationText(one.standstill), "number"],
];

function about(rollout) {
  const { options } = rollout;
  return ui.facts([
    ["Note", options.note],
    ["Targets", rollout.targets.slice(0, 20).join(" + ") + (rollout.targets.length > 20 ? " …" : "")],
    ["Created", [ui.when(rollout.created_at), ` by ${rollout.created_by}`]],
    ["Planned for", !rollout.started_at && ui.when(rollout.start_at)],
    ["Started", ui.when(rollout.started_at)],
    ["Ended", ui.when(rollout.ended_at)],
    ["Approved", rollout.approvals.map((one) => `wave ${one.wave} by ${one.by}`).join(", ")],
    ["Window", options.window],
    ["Soak", durationText(options.soak)],
    ["Mode afterwards", options.mode],
    ["Interlocks", options.require.join("; ")],
    ["Soak checks", options.check.join("; ")],
    ["On a failure", `${options.on_failure}, tolerating ${options.tolerate}`],
  ]);
}

function waves(rollout) {
  const tile = (one) => ({ name: one.unit, state: one.state, href: path`#/units/${one.unit}` });
  const groups = [...grouped(rollout.deployments, (one) => one.wave)].sort(([a], [b]) => a - b);
  return tileMap(groups.map(([wave, members]) => [`Wave ${wave}`, members.map(tile)]));
}

export async function rolloutPage(view, id) {
  const body = h(".stack");
  let rollout;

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
    const report = h(
      "a.button",
      {
        href: url(`/rollouts/${rollout.id}/report`, { format: "csv" }),
        download: true,
        "data-key": "report",
      },
      "Report",
    );
    patch(
      body,
      ui.heading(`Rollout ${rollout.id}`, {
        trail: [["/rollouts", "Rollouts"]],
        about: [
          badge(rollout.state),
          h("span", subject, ` to ${counted(rollout.deployments.length, "unit")}`),
        ],
        actions: [report, (may("operate") || may("approve")) && controls(rollout, reload)],
      }),
      h(
        "div",
        { role: "status" },
        rollout.reason && ui.notice(rollout.ending ?? rollout.state, sentence(rollout.reason)),
      ),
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
  return body;
}
