// The gateway words its advice for the command line. These are the console's words for the same.

import { nameText, sentence, valueText } from "../words.js";

/**
 * A rollout's options that are ticked, each with its label and its hint.
 * @type {Record<string, string[]>}
 */
export const FLAGS = {
  allow_no_rollback: ["Overwrite programs that cannot be restored", "Such a program is lost for good."],
  allow_retain_change: [
    "Allow retentive slots to pass to other tags",
    "A tag may start with another's value.",
  ],
  allow_shared_mqtt: ["Allow units to share MQTT settings"],
  ignore_windows: ["Ignore standing windows and blackout dates"],
  second_person: ["Someone else must approve"],
  carry_retained: ["Put back retained values that the download loses"],
  store_source: ["Leave the source on each unit"],
};

const OF_VALUES = ["overwrite-drift", "retry", "download"];

/** @param {string} text */
export const adviceText = (text) =>
  sentence(text).replace(/pass --([a-z-]+)/gi, (/** @type {string} */ flag, /** @type {string} */ name) => {
    const [label] =
      FLAGS[name.replaceAll("-", "_")] ??
      (OF_VALUES.includes(name) ? [nameText(name.replaceAll("-", "_"))] : []);
    return label ? `${flag[0] === "P" ? "Tick" : "tick"} “${label}”` : flag;
  });

/** @param {import("./types.js").Value} value */
export const changeText = ({ name, held, wanted }) =>
  `${name} ${valueText(held)} → ${wanted === null ? "none" : valueText(wanted)}`;
