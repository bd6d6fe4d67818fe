// What an operator can do to a unit. Each action asks first, and names the unit.

import { list, path, post } from "../api.js";
import { fill, h } from "../dom.js";
import { EMERGENCY, confirmPlan } from "../plan.js";
import * as ui from "../widgets.js";
import { revisionText, sentence } from "../words.js";

const MODES = {
  run: [
    "Run",
    "Its program starts at once, and the machine may move. Make sure that nobody is working on it.",
  ],
  stop: ["Stop", "Its program stops at once, and no longer controls the machine."],
};

function changeMode({ name, host }, mode) {
  const [verb, text] = MODES[mode];
  const content = [
    h("p", h("strong", name), ` at ${host}. ${text}`),
    mode === "stop" &&
      ui.field("For how long", h("input", { name: "duration", placeholder: "like 2h" }), "Optional. If it still stands after that, an alarm is raised. It is never started by itself."),
  ];
  ui.confirm({
    title: `${verb} ${name}?`,
    content,
    verb: `${verb} ${name}`,
    danger: true,
    act: (form) =>
      mode === "run"
        ? post(path`/units/${name}/run`)
        : post(path`/units/${name}/stop`, { duration: form.get("duration").trim() || null }),
    done: mode === "run" ? `${name} was started.` : `${name} was stopped.`,
  });
}

function restore({ name, program }) {
  const drifted = program.state === "drifted";
  confirmPlan({
    title: `Restore ${name}?`,
    text: `${name} gets its baseline, ${revisionText(program)}, again. It is stopped for the download.`,
    consent: drifted && `Overwrite the program that ${name} holds now. It cannot be brought back.`,
    verb: `Restore ${name}`,
    options: ["RestoreRequest", { fields: EMERGENCY }],
    send: (dryRun, extra) =>
      post(path`/units/${name}/restore`, { allow_no_rollback: drifted, ...extra }, { dry_run: dryRun }),
  });
}

function resolve({ name }) {
  ui.confirm({
    title: `Resolve ${name}?`,
    content: [
      h("p", "This ends its alarm, and changes nothing on the unit."),
      ui.field("What was done", h("input", { name: "note", maxlength: 255 })),
    ],
    verb: `Resolve ${name}`,
    act: (form) => post(path`/units/${name}/resolve`, { note: form.get("note") }),
  });
}

function adopt({ name, model }) {
  const projects = h("datalist", { id: "projects" });
  const word = ui.tickBox(`I know that ${name} holds this program`, { name: "confirm" });
  word.hidden = true;
  const source = h("input", {
    name: "project",
    list: "projects",
    placeholder: "NAME or NAME@REVISION",
    oninput: doubtAgain,
  });

  function doubtAgain() {
    word.hidden = true;
    word.control.checked = false;
  }

  async function act(form) {
    const request = { to: [name], project: form.get("project").trim() || null, confirm: form.has("confirm") };
    const [{ outcome, reason, proof }] = await post("/units/adopt", request);
    if (outcome === "needs_confirmation") word.hidden = false;
    // The gateway words its advice for the command line.
    const advice = reason
      .replace("pass --confirm", "tick the box")
      .replace(/Push its source.*/, "Upload its source, and name it above");
    if (outcome !== "adopted") throw new Error(advice);
    ui.confirm({ title: `${name} is adopted`, content: [h("p", sentence(reason)), h("p.quiet", proof)] });
  }

  const content = [
    h(
      "p",
      `The gateway proves what ${name} holds, and makes that its baseline. Nothing is written to the unit.`,
    ),
    ui.field("The revision that it should hold", source, "Empty: the source archive on the unit itself"),
    [projects, word],
  ];
  ui.confirm({ title: `Adopt ${name}?`, content, verb: `Adopt ${name}`, act });
  const offer = (known) =>
    fill(
      projects,
      ui.choices(known.filter((one) => one.model === model).map((one) => `${one.name}@${one.revision}`)),
    );
  list("/projects").then(offer, () => {}); // a name can still be typed
}

export function unitActions(unit) {
  const busy = !unit.online || Boolean(unit.activity);
  const { state, project, stranded } = unit.program;
  const action = (text, onclick, disabled) => ui.button(text, onclick, { disabled, "data-key": text });
  return [
    action("Run", () => changeMode(unit, "run"), busy || unit.mode === "run" || state === "blank"),
    action("Stop", () => changeMode(unit, "stop"), busy || unit.mode === "stop"),
    action("Restore", () => restore(unit), busy || !project),
    action("Adopt", () => adopt(unit), busy || state === "blank"),
    stranded && action("Resolve", () => resolve(unit)),
    ui.linkButton(path`/rollouts/new?to=${unit.name}&project=${project ?? ""}`, "Roll out"),
  ];
}
