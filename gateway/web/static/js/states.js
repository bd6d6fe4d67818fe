// How each state looks. Only what is abnormal has a colour, and every state has a shape and a word.

import { h, svg } from "./dom.js";
import { nameText } from "./words.js";

const RING = "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2";
const SHAPES = {
  tick: "M3 8.5l3.2 3.2L13 4.8",
  cross: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM5.8 5.8l4.4 4.4m0-4.4l-4.4 4.4",
  triangle: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.4v.1",
  slash: `${RING}M3.8 12.2l8.4-8.4`,
  unequal: "M2.5 6h11M2.5 10h11M10.8 2.5l-5.6 11",
  equal: "M3 6h10M3 10h10",
  question: "M5.3 5.6a2.7 2.7 0 1 1 4 2.4C8.4 8.5 8 9 8 10M8 13v.1",
  play: "M4.5 3l8 5-8 5z",
  square: "M4 4h8v8H4z",
  pause: "M5.5 3.5v9M10.5 3.5v9",
  clock: `${RING}M8 5v3.3l2 1.2`,
  ring: "M8 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8",
  back: "M6 3L3 6l3 3M3 6h6.5a3.5 3.5 0 0 1 0 7H6",
  down: "M8 2.5v8M4.5 7.5L8 11l3.5-3.5M3 13.5h10",
  dash: "M4 8h8",
  info: `${RING}M8 7.5V11M8 5.1v.1`,
};

const LOOKS = {
  tick: ["ok", "succeeded", "deployed", "passed", "cleared"],
  "cross fault": ["fault", "stranded", "failed", "halted", "refused"],
  "triangle warning": ["warning"],
  "slash offline": ["offline"],
  "unequal warning": ["drifted"],
  "back warning": ["rolled_back"],
  "pause warning": ["paused"],
  "clock warning": ["deferred", "awaiting_approval"],
  equal: ["in_sync", "unchanged"],
  play: ["run", "running"],
  square: ["stop"],
  clock: ["scheduled"],
  ring: ["pending", "blank"],
  down: ["deploy", "deploying"],
  dash: ["skipped", "cancelled", "disabled"],
  info: ["info"],
};
const BY_STATE = new Map(
  Object.entries(LOOKS).flatMap(([look, states]) => states.map((state) => [state, look.split(" ")])),
);
const WORDS = { ok: "OK", deploy: "Will deploy" };

export const toneOf = (state) => BY_STATE.get(state)?.[1];
export const stateText = (state) => WORDS[state] ?? nameText(state);

export const icon = (state) =>
  svg(
    "svg.icon",
    { viewBox: "0 0 16 16", "aria-hidden": "true" },
    svg("path", { d: SHAPES[BY_STATE.get(state)?.[0] ?? "question"] }),
  );

export const badge = (state, text = stateText(state)) =>
  h("span.badge", { class: toneOf(state) }, icon(state), text);

const BY_URGENCY = ["stranded", "fault", "offline", "drifted", "warning", "unknown"];

/** The one state that says most about a unit. */
export function standingOf(unit) {
  if (unit.program.stranded) return "stranded";
  if (unit.activity) return "deploying";
  if (!unit.enabled) return "disabled";
  const drift = unit.program.state === "drifted" && "drifted";
  const trouble = BY_URGENCY.find((state) => state === unit.health || state === drift);
  return trouble ?? (unit.mode === "stop" ? "stop" : unit.health);
}

export function urgencyOf(unit) {
  const rank = BY_URGENCY.indexOf(standingOf(unit));
  return rank < 0 ? 0 : BY_URGENCY.length - rank;
}
