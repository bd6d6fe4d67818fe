// When rollouts may run: windows, blackout dates and schedules.

import { list, may, path, post, remove } from "../api.js";
import { h } from "../dom.js";
import { filePicker } from "../forms/files.js";
import { formDialog } from "../forms/form.js";
import { askingButton, listCard, madeBy } from "../forms/lists.js";
import { rolloutsHeading } from "../pages/rollouts.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { counted, nameText, sentence, ZONE } from "../words.js";
import { TARGET } from "./heading.js";
import { daysOf, importBlackouts } from "./holidays.js";

/** @import {Json} from "../forms/schema.js" */

const WINDOW = { example: `sat,sun 22:00-04:00 ${ZONE}`, hint: "Days, hours and a time zone.", wide: true };
const events = /^(window|blackout|schedule)\./;

/** @type {(item: Json) => any} */
const unitsOf = (item) => [item.target, h("small", counted(item.units, "unit"))];

/** @type {(what: string, added: Json) => void} */
function warnOf(what, { units, target, shut_out }) {
  const warning =
    units === 0
      ? `${target} matches no unit yet.`
      : shut_out?.length > 0 &&
        `${counted(shut_out.length, "unit")} now never have all their windows open, so no rollout reaches them.`;
  if (warning) ui.confirm({ title: `The ${what} is added`, content: ui.notice("warning", warning) });
}

/** @type {(reload: () => void) => void} */
const addWindow = (reload) =>
  formDialog("add_window", {
    title: "Add a window",
    intro: "Rollouts stop these units only while the window is open.",
    verb: "Add the window",
    fields: { window: WINDOW, target: TARGET, note: {} },
    act: async (request) => warnOf("window", await post("/windows", request).finally(reload)),
  });

/** @type {(window: Json, reload: () => void) => HTMLElement} */
const removeWindow = ({ id, window, target }, reload) =>
  askingButton(
    "Remove",
    `${window} for ${target}`,
    "A unit that is left with no window can be stopped by a rollout at any time.",
    async () => {
      try {
        await remove(`/windows/${id}`).then(reload);
      } catch (error) {
        const { status, message } = /** @type {Json} */ (error);
        if (status !== 409) throw error;
        ui.confirm({
          title: "Remove it all the same?",
          content: ui.notice("warning", sentence(message.replace("pass --force", "go on here"))),
          verb: "Remove all the same",
          danger: true,
          act: () => remove(`/windows/${id}?force=true`).then(reload),
        });
      }
    },
  );

/** @type {(reload: () => void) => void} */
const addBlackout = (reload) =>
  formDialog("add_blackout", {
    title: "Add a blackout",
    intro: "Rollouts stop none of these units on these days.",
    verb: "Add the blackout",
    fields: {
      first: { label: "First day" },
      last: { label: "Last day", hint: "It is included. If empty, only the first day." },
      target: TARGET,
      note: {},
      zone: { label: "Time zone", suggest: Intl.supportedValuesOf("timeZone") },
    },
    act: async (request) => warnOf("blackout", await post("/blackouts", request).finally(reload)),
  });

/** @type {(view: any) => Promise<any[]>} */
export async function windowsPage(view) {
  const editable = may("operate", "fleet");
  const windows = listCard(view, {
    title: "Windows",
    route: "/windows",
    events,
    key: (one) => one.id,
    empty: ["No windows", "A rollout may stop a unit at any time."],
    columns: [
      [
        "Window",
        (one) => [
          one.window,
          " ",
          one.shut_out?.length > 0 && badge("warning", `Shuts out ${counted(one.shut_out.length, "unit")}`),
        ],
      ],
      ["Units", unitsOf],
      ["Note", (one) => one.note],
      ["Added by", madeBy],
    ],
    actions: editable ? removeWindow : undefined,
    tools: (reload) => editable && ui.button("Add a window", () => addWindow(reload)),
  });
  const blackouts = listCard(view, {
    title: "Blackouts",
    route: "/blackouts",
    events,
    key: (one) => one.id,
    empty: ["No blackouts"],
    columns: [
      ["Days", (one) => [daysOf(one), h("small", one.zone)]],
      ["Units", unitsOf],
      ["Note", (one) => one.note],
      ["Added by", madeBy],
    ],
    actions: editable
      ? (one, reload) =>
          askingButton(
            "Remove",
            `${daysOf(one)} for ${one.target}`,
            "Rollouts may then stop these units on those days.",
            () => remove(`/blackouts/${one.id}`).then(reload),
          )
      : undefined,
    tools: (reload) =>
      editable && [
        ui.button("Add a blackout", () => addBlackout(reload)),
        filePicker("Import a calendar", ".ics", (file) => importBlackouts(file, reload)),
      ],
  });
  return [rolloutsHeading("Windows"), await Promise.all([windows, blackouts])];
}

/** @type {(reload: () => void) => Promise<void>} */
async function addSchedule(reload) {
  /** @type {Json[]} */
  const projects = await list("/projects").catch(() => []); // a name can still be typed
  formDialog("add_schedule", {
    title: "Add a schedule",
    intro:
      "Each time that its window opens, it makes a rollout for the units that lack the revision. That stops them.",
    verb: "Add the schedule",
    danger: true,
    fields: {
      name: {},
      project: { suggest: projects.flatMap((one) => [one.name, `${one.name}@${one.revision}`]) },
      to: TARGET,
      approval: { words: { none: "None", start: "Before the start", waves: "Before each wave" } },
      window: WINDOW,
    },
    more: {
      mode: {
        label: "Afterwards",
        words: { keep: "Keep each unit's mode", run: "Run, even if it was stopped", stop: "Leave stopped" },
      },
      allow_no_rollback: { label: "Overwrite programs that cannot be restored" },
      allow_retain_change: { label: "Allow retained values to change places" },
      allow_shared_mqtt: { label: "Allow units to share an MQTT identity" },
    },
    act: (request) => post("/schedules", request).then(reload),
  });
}

/** @type {(schedule: Json) => any} */
function groupOf({ targets, up_to_date, due, left_out }) {
  const out = Object.entries(left_out).map(([name, why]) => h("li", ui.unitLink(name), `: ${why}`));
  return [
    targets.join(" + "),
    h("small", `${up_to_date} up to date, ${due.length} due`),
    out.length > 0 && h("details", h("summary", `${out.length} left out`), h("ul", out)),
  ];
}

/** @type {(schedule: Json) => any} */
const overridesOf = ({ options }) =>
  Object.keys(options)
    .filter((name) => /^(allow|ignore)_/.test(name) && options[name])
    .map(nameText)
    .concat(options.mode === "run" ? ["Starts stopped units"] : [])
    .map((text) => h("div", badge("warning", text)));

/** @type {(schedule: Json, reload: () => void) => any} */
function scheduleActions({ name, state, project }, reload) {
  const route = path`/schedules/${name}`;
  return [
    state !== "paused" &&
      askingButton("Pause", name, "It makes no more rollouts. One that it has made goes on.", () =>
        post(`${route}/pause`).then(reload),
      ),
    state !== "active" &&
      askingButton(
        "Resume",
        name,
        `It sends ${project} whenever its window is open, which may be now. Units that failed get another try.`,
        () => post(`${route}/resume`).then(reload),
      ),
    askingButton("Remove", name, "A rollout that it has made goes on.", () => remove(route).then(reload)),
  ];
}

/** @type {(view: any) => Promise<any[]>} */
export const schedulesPage = async (view) => [
  rolloutsHeading("Schedules"),
  await listCard(view, {
    title: "Schedules",
    route: "/schedules",
    events: /^(window|blackout|schedule|rollout|revision|project)\./,
    key: (one) => one.name,
    empty: ["No schedules", "A schedule keeps a group of units on a revision, window after window."],
    columns: [
      ["Name", (one) => [one.name, h("small", `by ${one.created_by}`)]],
      [
        "State",
        (one) => [
          badge({ active: "ok", held: "warning" }[String(one.state)] ?? one.state, nameText(one.state)),
          h("small", one.reason),
        ],
      ],
      [
        "Sends",
        (one) => [
          ui.revisionLink({ ...one, project: one.project.split("@")[0] }),
          !one.project.includes("@") && h("small", "Always the latest"),
          overridesOf(one),
        ],
      ],
      ["Units", groupOf],
      ["Next start", (one) => [ui.when(one.next_start) || "None", h("small", one.window)]],
      ["Latest", (one) => one.rollouts.length > 0 && ui.rolloutLink(one.rollouts[0])],
    ],
    actions: may("operate") ? scheduleActions : undefined,
    tools: (reload) => may("operate") && ui.button("Add a schedule", () => addSchedule(reload)),
  }),
];
