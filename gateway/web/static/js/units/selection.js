// Ticking units in the fleet's table, and what can be done to those that are ticked.

import { may, path } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { compare, counted } from "../words.js";
import { adoptUnits } from "./adoption.js";
import { editUnits, exportUnits, retireUnits } from "./registration.js";
import { fetchArchives, setClocks } from "./upkeep.js";

/** @import {Json} from "../forms/schema.js" */

/** Each is [text, permission, what it does with the names]. Other modules may add theirs. @type {[string, string, (names: string[]) => void][]} */
export const ACTIONS = [
  ["Adopt", "operate", adoptUnits],
  ["Edit", "administer", editUnits],
  ["Parameters", "read", (names) => go(path`/parameters?target=${names.join("; ")}`)],
  ["Export", "read", exportUnits],
  ["Set clocks", "operate", setClocks],
  ["Fetch archives", "operate", fetchArchives],
  ["Retire", "administer", retireUnits],
];

export class Selection {
  /** By id, so that a rename or a namesake changes nothing. @type {Set<number>} */
  #ids = new Set();
  /** @type {Json[]} */
  #shown = [];
  #page;
  bar = h(".selection", { role: "region", "aria-label": "Selection", hidden: true });

  /** @param {HTMLElement} page What holds the table. */
  constructor(page) {
    this.#page = page;
  }

  /** @param {Json[]} units @param {boolean} ticked */
  #set(units, ticked) {
    for (const { id } of units) this.#ids[ticked ? "add" : "delete"](id);
    this.update(this.#shown);
  }

  /** The table's first column. */
  get column() {
    /** @type {(label: string, id: string, units: () => Json[]) => HTMLElement} */
    const box = (label, id, units) =>
      h("input", {
        type: "checkbox",
        "aria-label": label,
        "data-unit": id,
        onchange: (/** @type {Json} */ event) => this.#set(units(), event.target.checked),
      });
    const all = h(
      "th",
      { scope: "col", class: "select" },
      h("span.unseen", "Select"),
      box("Select all that match", "all", () => this.#shown),
    );
    return [all, (/** @type {Json} */ unit) => box(`Select ${unit.name}`, unit.id, () => [unit]), "select"];
  }

  /** After each drawing of the table. @param {Json[]} shown The units that match the filters, on any page. */
  update(shown) {
    this.#shown = shown;
    const inSight = shown.filter((unit) => this.#ids.has(unit.id)).length;
    for (const box of /** @type {NodeListOf<HTMLInputElement>} */ (
      this.#page.querySelectorAll("input[data-unit]")
    )) {
      const isAll = box.dataset.unit === "all";
      box.checked = isAll ? inSight === shown.length : this.#ids.has(Number(box.dataset.unit));
      box.indeterminate = isAll && inSight > 0 && !box.checked;
    }
    /** @type {Json[]} */
    const units = this.#ids.size ? [...live.units.values()].filter((unit) => this.#ids.has(unit.id)) : [];
    const names = units.map((unit) => unit.name).sort(compare);
    const hidden = names.length - inSight;
    this.bar.hidden = !names.length;
    patch(
      this.bar,
      h(
        "strong",
        { role: "status" },
        `${counted(names.length, "unit")} selected`,
        hidden > 0 && `, ${hidden} hidden by the filters`,
      ),
      names.length > 0 && [
        may("plan") && ui.linkButton(path`/rollouts/new?to=${names.join("\n")}`, "Roll out"),
        ACTIONS.filter(([, permission]) => may(permission)).map(([text, , act]) =>
          ui.button(text, () => act(names)),
        ),
        ui.button("Select none", () => this.#set(units, false), { class: "plain" }),
      ],
    );
  }
}
