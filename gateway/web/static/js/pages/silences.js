// Silences, and the routes that notifications take.

import { may, path, post, remove } from "../api.js";
import { h } from "../dom.js";
import { formDialog } from "../forms/form.js";
import { askingButton, listCard, madeBy, rowButton } from "../forms/lists.js";
import { TARGET } from "../manage/heading.js";
import { badge } from "../states.js";
import { showOutcomes } from "../units/outcomes.js";
import * as ui from "../widgets.js";
import { counted, durationText, sentence } from "../words.js";

/** @import {Json} from "../forms/schema.js" */

const EFFECT = "Nobody is notified for this time. Alarms are still raised, recorded and shown here.";

/** @type {(tab: string) => HTMLElement} */
export const alarmTabs = (tab) =>
  ui.tabs(tab, [
    ["/alarms", "Alarms"],
    ["/silences", "Silences and routes"],
  ]);

/** Of one alarm, or else of the units that the person names. @param {Json} [alarm] */
export function addSilence(alarm) {
  const scope = {
    target: { ...TARGET, required: true },
    code: { label: "Only alarms with this code", example: "offline" },
  };
  formDialog("add_silence", {
    title: alarm ? `Silence the alarm on ${alarm.unit}` : "Add a silence",
    intro: alarm ? `${sentence(alarm.message)} ${EFFECT}` : EFFECT,
    verb: "Silence",
    fields: {
      ...(!alarm && scope),
      duration: { label: "For", example: "2h" },
      until: { label: "Or until", hint: "" },
      note: {},
    },
    act: (values) => post("/silences", { ...values, alarm: alarm?.id }),
  });
}

/** @type {(silence: Json) => string} */
const subjectOf = ({ target, code, alarm }) =>
  target ? [code, target].filter(Boolean).join(" of ") : `alarm ${alarm}`;

/** @type {(name: string) => void} */
const tryRoute = (name) =>
  ui.confirm({
    title: `Test ${name}?`,
    content: h("p", "Each of its receivers gets a test message."),
    verb: "Send the test",
    async act() {
      /** @type {Json[]} */
      const trials = await post(path`/notifications/routes/${name}/test`);
      const results = trials.map((one) => ({
        unit: one.receiver,
        outcome: one.delivered ? "delivered" : "failed",
        reason: one.cause,
      }));
      showOutcomes(`Test of ${name}`, results, "Receiver");
    },
  });

/** @param {any} view */
export async function silencesPage(view) {
  const silences = listCard(view, {
    title: "Silences",
    route: "/silences",
    events: /^silence\./,
    key: (one) => one.id,
    empty: ["Nothing is silenced", "A silence holds notifications back while people work on a line."],
    columns: [
      ["What", (one) => [subjectOf(one), h("small", counted(one.units, "unit"))]],
      ["Until", (one) => ui.when(one.ends_at)],
      ["Note", (one) => one.note],
      ["By", madeBy],
    ],
    actions: may("silence")
      ? (one, reload) =>
          askingButton("End", `the silence of ${subjectOf(one)}`, "Notifications go out again.", () =>
            remove(`/silences/${one.id}`).then(reload),
          )
      : undefined,
    tools: () => may("silence") && ui.button("Add a silence", () => addSilence()),
  });
  const routes =
    may("read", "fleet") &&
    listCard(view, {
      title: "Notification routes",
      route: "/notifications/routes",
      events: /^(settings|webhook|notif)/,
      key: (one) => one.name,
      empty: ["No routes", "They are set in the gateway's settings, as their addresses hold secrets."],
      columns: [
        ["Route", (one) => [one.name, h("small", one.receivers.join(", "))], "name"],
        [
          "Sends",
          (one) => [
            [one.severity, ...one.events, ...one.codes].filter(Boolean).join(", "),
            h("small", one.targets.join(" + ")),
          ],
        ],
        ["Escalates after", (one) => one.escalate_after !== null && durationText(one.escalate_after)],
        ["Trouble", (one) => one.trouble && [badge("warning"), h("small", sentence(one.trouble))]],
      ],
      actions: may("notifications")
        ? (one) => rowButton("Test", one.name, () => tryRoute(one.name))
        : undefined,
    });
  return [ui.heading("Alarms"), alarmTabs("Silences and routes"), await Promise.all([silences, routes])];
}
