// What became of an action, at the foot of the window. It outlasts the dialog and the page that began it.

import { fill, h } from "./dom.js";
import { icon, toneOf } from "./states.js";

const MOST_SUCCESSES = 2;
const region = h("aside.outcomes", { "aria-label": "Outcomes", "aria-live": "polite" });

/**
 * It stays until it is dismissed. Only a success makes room for later ones.
 * @param {string} state
 * @param {...unknown} content
 * @returns {HTMLElement}
 */
export function announce(state, ...content) {
  const entry = h(".notice", { class: toneOf(state), "data-state": state });
  const dismiss = h("button.plain", { type: "button", onclick: () => entry.remove() }, "Dismiss");
  if (!region.isConnected) document.body.append(fill(region));
  region.append(fill(entry, icon(state), h("div", content), dismiss));
  for (const old of [...region.querySelectorAll("[data-state=ok]")].slice(0, -MOST_SUCCESSES)) old.remove();
  return entry;
}
