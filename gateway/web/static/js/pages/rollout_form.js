// A new rollout. Only a request that has just had its dry run can be started.

import { get, list, may, path, post } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { live } from "../live.js";
import { hindranceOf, planView } from "../plan.js";
import { FLAGS } from "../plans/wording.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { ZONE, compare, counted } from "../words.js";

const TEXTS = [
  "project",
  "waves",
  "soak",
  "mode",
  "approval",
  "on_failure",
  "tolerate",
  "window",
  "settle",
  "defer_for",
  "note",
];

const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

function requestOf(form) {
  const given = (name) => form.get(name).trim();
  const limits = given("max_per")
    .split(/[\s,]+/)
    .filter(Boolean)
    .map((pair) => pair.split("="));
  return {
    ...Object.fromEntries(TEXTS.filter(given).map((name) => [name, given(name)])),
    ...Object.fromEntries(Object.keys(FLAGS).map((name) => [name, form.has(name)])),
    revision: Number(given("revision")),
    to: lines(given("to")),
    require: lines(given("require")),
    check: lines(given("check")),
    at: given("at") ? new Date(given("at")).toISOString() : null,
    max_in_flight: given("max_in_flight") || null,
    max_per: Object.fromEntries(limits.map(([key, count]) => [key, count ?? ""])),
  };
}

const text = (name, label, hint, attributes) => ui.field(label, h("input", { name, ...attributes }), hint);
const area = (name, label, hint, placeholder) =>
  ui.field(label, h("textarea", { name, rows: 2, placeholder }), hint);
const choice = (name, label, options) => ui.field(label, ui.select(options, options[0][0], { name }));

const pace = () => [
  text("waves", "Waves", "Running totals, key=value, or by:key", { value: "1,25%,100%" }),
  text("soak", "Soak", "How long each unit must stay well", { value: "30s" }),
  choice("mode", "Afterwards", [
    ["keep", "Keep each unit's mode"],
    ["run", "Run, even if it was stopped"],
    ["stop", "Leave stopped"],
  ]),
  choice("approval", "Approval", [
    ["none", "None"],
    ["start", "Before the start"],
    ["waves", "Before each wave"],
  ]),
];

const more = () =>
  h(
    "details",
    h("summary", "Timing, checks and overrides"),
    h(
      ".fields",
      text("at", "Start at", `In ${ZONE}. Empty: now`, { type: "datetime-local" }),
      text("window", "Window", "Stop units only within it", {
        placeholder: "sat,sun 22:00-04:00 Europe/Berlin",
      }),
      text("max_in_flight", "Units at once", "Empty: the gateway's setting", {
        type: "number",
        min: 1,
        max: 500,
      }),
      text("max_per", "Units at once, per label", "Such as line=1"),
      choice("on_failure", "On a failure", [
        ["halt", "Halt"],
        ["revert", "Halt, and revert the others"],
        ["continue", "Continue"],
      ]),
      text("tolerate", "Failures to tolerate", "A count or a percentage", { value: "0" }),
      text("settle", "Settling time", "Checks need not hold yet", { placeholder: "0s" }),
      text("defer_for", "Wait for a unit", "While it is offline or interlocked", { placeholder: "1h" }),
    ),
    h(
      ".fields.halves",
      area("require", "Interlocks", "One a line. Each must hold just before the stop", "Pump1 == 0"),
      area("check", "Soak checks", "One a line. Each must hold through the soak", "Pressure < 6.5"),
      Object.entries(FLAGS).map(([name, [label, hint]]) => ui.tickBox(label, { name }, hint)),
    ),
  );

function targetField(view) {
  const to = h("textarea", { name: "to", rows: 2, required: true, placeholder: "line=3" }, view.query.to);
  const labels = new Set(
    [...live.units.values()].flatMap((unit) => Object.entries(unit.labels).map((pair) => pair.join("="))),
  );
  const onchange = ({ target }) => {
    to.value = [...lines(to.value), target.value].join("\n");
    target.value = "";
  };
  const options = [
    ["", "Choose…"],
    "all",
    ...[...labels].sort(compare),
    ...[...live.units.keys()].sort(compare),
  ];
  return [
    ui.field("Targets", to, "One a line: all, a name, a glob, or key=value,key=value"),
    ui.field("Add a target", ui.select(options, "", { onchange })),
  ];
}

export async function rolloutFormPage(view) {
  const title = ui.heading("New rollout", { trail: [["/rollouts", "Rollouts"]] });
  const projects = await list("/projects");
  if (!may("plan"))
    return [
      title,
      h(".card", ui.empty("A rollout needs the operator role", "Sign in with a token that has it.")),
    ];
  if (!projects.length)
    return [
      title,
      h(
        ".card",
        ui.empty("There is nothing to roll out", ui.link("/projects", "Upload a project"), " first."),
      ),
    ];

  const [errors, result] = [h("div"), h("div")];
  const revision = h("select", { name: "revision", required: true });
  const project = ui.select(
    projects.map((one) => one.name),
    view.query.project,
    { name: "project" },
  );
  let edits = 0;

  async function listRevisions(chosen) {
    fill(revision);
    const { revisions } = await get(path`/projects/${project.value}`);
    const options = revisions
      .filter((one) => !one.withdrawn)
      .toReversed()
      .map((one) => [one.revision, [one.revision, one.note].filter(Boolean).join(": ")]);
    const absent = chosen && !options.some(([number]) => String(number) === chosen);
    patch(revision, ui.choices(absent ? [["", `Revision ${chosen} is withdrawn, or does not exist`], ...options] : options, chosen));
  }

  function forget() {
    edits += 1;
    fill(result);
  }

  function offer(request, plan) {
    const key = crypto.getRandomValues(new Uint32Array(4)).join("-"); // a second click makes no second rollout
    const failures = h("div");
    const onsubmit = ui.submitting(failures, async () => {
      go(`/rollouts/${(await post("/rollouts", { ...request, plan: plan.plan.digest }, {}, { "Idempotency-Key": key })).id}`);
    });
    const start = `Start ${plan.title} on ${counted(plan.deployments.length, "unit")}`;
    const hindrance = hindranceOf(plan);
    const footer = h(
      "footer.actions",
      ui.quiet(hindrance ?? "Nothing has been changed yet."),
      h("button.primary", { disabled: Boolean(hindrance) }, start),
    );
    fill(result, ui.card("Dry run", h("form.stack", { onsubmit }, planView(plan), failures, footer)));
    result.scrollIntoView({ block: "nearest" });
  }

  async function dryRun(data) {
    forget();
    const [request, edit] = [requestOf(data), edits];
    const plan = await post("/rollouts", { ...request, dry_run: true });
    if (edit === edits) offer(request, plan);
  }

  project.onchange = view.paced(() => listRevisions(), 0);
  await listRevisions(view.query.revision);
  const form = h(
    "form.stack",
    { onsubmit: ui.submitting(errors, dryRun), oninput: forget },
    h(".fields.halves", ui.field("Project", project), ui.field("Revision", revision), targetField(view)),
    h(".fields", pace()),
    more(),
    h(
      ".fields.row",
      text("note", "Note", null, { maxlength: 255, placeholder: "Why, or a ticket's number" }),
      h("button.primary", "Dry run"),
    ),
    errors,
  );
  return [title, ui.card("What, where and how", form), result];
}
