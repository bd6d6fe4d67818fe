// The simulation's list of values: a switch for each bit, a field for each number, and a box to chart it.

import { h, patch } from "../dom.js";
import * as ui from "../widgets.js";
import { valueText } from "../words.js";
import { NUMBER } from "./completion.js";

/**
 * @import { Tag } from "./model/tags.js"
 * @import { Editor } from "./state.js"
 * @typedef {{set: (name: string, value: number | boolean) => void, chart: (name: string, wanted: boolean) => void}} Hands
 */

const MOST_ROWS = 120;

/** @param {Editor} editor @param {Hands} hands */
export function valuesList(editor, hands) {
  const { tags, channels, byAddress } = editor.symbols;
  const bare = channels
    .filter((one) => !one.diagnostic && !byAddress.has(one.address))
    .map((one) => ({ ...one, name: one.address }));
  const list = h(".values");
  let [filter, values, watched] = [
    "",
    /** @type {Record<string, number | boolean>} */ ({}),
    /** @type {string[]} */ ([]),
  ];

  /** @param {Tag} tag */
  function row({ name, address }) {
    const value = values[name];
    /** @param {{target: HTMLInputElement}} event */
    function onchange({ target }) {
      if (NUMBER.test(target.value.trim())) hands.set(name, Number(target.value));
      else editor.say(`${name} takes a number`, true);
      target.blur();
    }
    const control =
      typeof value === "boolean"
        ? h("button.switch", {
            type: "button",
            role: "switch",
            "aria-checked": String(value),
            "aria-label": name,
            onclick: () => hands.set(name, !value),
          })
        : h("input.number", { "aria-label": name, value: valueText(value), inputmode: "decimal", onchange });
    const onclick = (/** @type {{target: HTMLInputElement}} */ { target }) =>
      hands.chart(name, target.checked);
    const chart = h("input", {
      type: "checkbox",
      "aria-label": `Chart ${name}`,
      title: "Show it in the timing chart",
      checked: watched.includes(name),
      onclick,
    });
    return h("li", { "data-key": name }, chart, h("span", { title: address }, name), control);
  }

  function render() {
    const fitting = [...tags, ...bare].filter(
      (tag) => tag.name in values && `${tag.name} ${tag.address}`.toLowerCase().includes(filter),
    );
    const groups = Object.entries({ Inputs: /^I1/, Outputs: /^Q0/, Memory: /^(?!I1|Q0)/ }).map(
      ([title, area]) => {
        const own = fitting.filter((tag) => area.test(tag.address));
        const rest =
          own.length > MOST_ROWS && h("small", `Filter the list to see the other ${own.length - MOST_ROWS}.`);
        return (
          own.length > 0 &&
          h("div", { "data-key": title }, h("h3", title), h("ul", own.slice(0, MOST_ROWS).map(row)), rest)
        );
      },
    );
    patch(list, groups);
    for (const field of list.querySelectorAll("input")) {
      if (field.type === "checkbox") field.checked = field.defaultChecked;
      else if (field !== document.activeElement) field.value = field.defaultValue;
    }
  }

  const search = ui.searchBox("Filter the values", "", (/** @type {string} */ text) => {
    filter = text.trim().toLowerCase();
    render();
  });
  return {
    /** @type {HTMLElement} */
    element: h("section.palette", { "aria-label": "Values" }, h("h2", "Values"), search, list),
    /** @param {typeof values} now @param {string[]} charted */
    show(now, charted) {
      [values, watched] = [now, charted];
      render();
    },
  };
}
