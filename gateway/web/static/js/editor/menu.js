// A menu at the pointer or under a button, and a dialog that asks for something.

import { h } from "../dom.js";
import * as ui from "../widgets.js";

/** @typedef {{label: string, run: () => unknown, keys?: string, off?: boolean} | null} Entry null is a dividing line */

/** @param {Entry[]} entries @param {{x: number, y: number}} at @param {string} label @param {(work: () => unknown) => unknown} attempt */
export function showMenu(entries, at, label, attempt) {
  const former = /** @type {HTMLElement | null} */ (document.activeElement);
  const close = () => menu.isConnected && menu.hidePopover();
  /** @param {Entry} entry */
  function item(entry) {
    if (!entry) return h("hr");
    const choose = () => {
      close();
      former?.focus({ preventScroll: true });
      attempt(entry.run);
    };
    const keys = entry.keys && h("kbd", { "aria-hidden": "true" }, entry.keys);
    return ui.button([entry.label, keys], choose, { role: "menuitem", disabled: entry.off, tabindex: -1 });
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    event.stopPropagation();
    const items = [...menu.querySelectorAll("button:enabled")];
    const now = items.indexOf(/** @type {Element} */ (document.activeElement));
    const next = { ArrowDown: now + 1, ArrowUp: now - 1, Home: 0, End: -1 }[event.key];
    if (next !== undefined) /** @type {HTMLElement} */ (items.at(next % items.length))?.focus();
    else if (event.key === "Escape" || event.key === "Tab") {
      close();
      former?.focus({ preventScroll: true });
    } else return;
    event.preventDefault();
  }

  /** @type {HTMLElement} */
  const menu = h(
    ".menu",
    { role: "menu", "aria-label": label, popover: "manual", onkeydown },
    entries.map(item),
  );
  const open = new AbortController();
  menu.addEventListener("toggle", () => {
    if (menu.matches(":popover-open")) return;
    open.abort();
    menu.remove();
  });
  addEventListener("pointerdown", (event) => menu.contains(/** @type {Node} */ (event.target)) || close(), {
    signal: open.signal,
  });
  (document.querySelector("main") ?? document.body).append(menu);
  menu.showPopover();
  menu.style.left = `${Math.max(4, Math.min(at.x, innerWidth - menu.offsetWidth - 4))}px`;
  menu.style.top = `${Math.max(4, Math.min(at.y, innerHeight - menu.offsetHeight - 4))}px`;
  /** @type {HTMLElement | null} */ (menu.querySelector("button:enabled"))?.focus();
}

/** Where a menu for this element goes. @param {Element} element */
export function under(element) {
  const { left, bottom } = element.getBoundingClientRect();
  return { x: left, y: bottom + 2 };
}

/** Like a confirmation, but the focus starts in the first field. @param {string} title @param {string} verb @param {unknown} content @param {(form: FormData) => unknown} act @returns {HTMLDialogElement} */
export function ask(title, verb, content, act) {
  const dialog = ui.confirm({ title, verb, content, act });
  const first = dialog.querySelector("input, select, textarea");
  first?.focus();
  first?.select?.();
  return dialog;
}

/** @param {string} title @param {string} verb @param {string} value @param {(name: string) => unknown} act */
export const askName = (title, verb, value, act) =>
  ask(
    title,
    verb,
    ui.field("Name", h("input", { name: "name", value, required: true, autocomplete: "off" })),
    (form) => act(String(form.get("name")).trim()),
  );
