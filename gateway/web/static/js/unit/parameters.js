// One unit's parameters, and the last snapshot of its retained values.

import { get, list, may, path, post } from "../api.js";
import { h, patch } from "../dom.js";
import { reporting } from "../forms/lists.js";
import { stateBadge } from "../parameters/grid.js";
import { acceptLive, sendPending } from "../parameters/sending.js";
import * as ui from "../widgets.js";
import { counted, sentence, valueText } from "../words.js";

/** @import {Json} from "../forms/schema.js" */

const INTERVAL = 3000;

/** @type {import("../forms/lists.js").Column[]} */
const COLUMNS = [
  ["Parameter", (one) => [one.name, h("small", one.description)], "name"],
  [
    "Wanted",
    (one) => [
      h("b", valueText(one.wanted)),
      one.edited_by && h("small", `by ${one.edited_by}, `, ui.when(one.edited_at)),
    ],
  ],
  ["Held", (one) => valueText(one.held)],
  ["Live", (one) => valueText(one.live)],
  [
    "State",
    (one) => [stateBadge(one), one.state !== "drifted" && one.reason && h("small", sentence(one.reason))],
  ],
];

/** @param {any} view @param {string} name */
export function parameterCards(view, name) {
  const body = h(".stack");
  const route = path`/units/${name}/retained`;

  /** @param {Json[]} values */
  function parameters(values) {
    const some = (/** @type {string} */ state) => values.some((one) => one.state === state);
    return ui.card("Parameters", ui.table(COLUMNS, values), [
      may("edit_parameters") && ui.linkButton(path`/parameters?target=${name}`, "Edit"),
      may("edit_parameters") && some("drifted") && ui.button("Take live values", () => acceptLive([name])),
      may("plan") &&
        (some("pending") || some("drifted")) &&
        ui.button("Send pending values", () => sendPending([name])),
    ]);
  }

  /** @param {Json} snapshot */
  function retained({ taken_at: time, values }) {
    const pairs = Object.entries(values).map(([tag, value]) => [tag, valueText(value)]);
    const summary = h("summary", `${counted(pairs.length, "value")}, as of `, ui.when(time));
    const take = reporting("No snapshot was taken", () => post(route).then(reload));
    return ui.card(
      "Retained values",
      time
        ? h("details", summary, ui.facts(pairs))
        : ui.quiet("No snapshot has been taken. A spare would start from the initial values."),
      may("operate") && ui.button("Take a snapshot", take),
    );
  }

  const reload = view.every(INTERVAL, async () => {
    const [values, snapshot] = await Promise.all([list("/parameters", { target: name }), get(route)]);
    patch(body, h("div", values.length > 0 && parameters(values)), retained(snapshot));
  });
  return body;
}
