// A field that offers completions as one types, and what it offers for an operand.

import { fill, h } from "../dom.js";
import { spelledAddress } from "../ladder/nodes.js";
import { pinsOf } from "./model/blocks.js";
import { sameName } from "./model/document.js";
import { freeAddresses, isTagName } from "./model/tags.js";

/**
 * @import { Tag } from "./model/tags.js"
 * @import { Editor } from "./state.js"
 * @typedef {{text: string, label?: string, detail: string, create?: Tag}} Offer
 */

const MOST_OFFERS = 9;
export const NUMBER = /^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/**
 * Resolves with the offer that was taken, or with null.
 * @param {{label: string, value: string, box: {left: number, top: number, bottom: number}, offers: (text: string) => Offer[]}} field
 * @returns {Promise<Offer | null>}
 */
export function complete({ label, value, box, offers }) {
  const former = /** @type {HTMLElement | null} */ (document.activeElement);
  const list = h("ul", { id: "offers", role: "listbox", "aria-label": "Offers" });
  const attributes = {
    role: "combobox",
    "aria-controls": "offers",
    "aria-expanded": "true",
    "aria-label": label,
  };
  /** @type {HTMLInputElement} */
  const input = h("input", {
    ...attributes,
    value,
    placeholder: label,
    autocomplete: "off",
    spellcheck: "false",
  });
  const popup = h(".completion", { popover: "manual" }, input, list);
  let [shown, chosen] = [/** @type {Offer[]} */ ([]), 0];

  return new Promise((resolve) => {
    /** @param {Offer | null} offer @param {boolean} refocus */
    function end(offer, refocus = true) {
      input.onblur = null;
      popup.remove();
      if (refocus) former?.focus({ preventScroll: true });
      resolve(offer);
    }

    function render() {
      /** @param {Offer} offer @param {number} index */
      const option = (offer, index) =>
        h(
          "li",
          {
            id: `offer-${index}`,
            role: "option",
            "aria-selected": String(index === chosen),
            onclick: () => end(offer),
          },
          h("b", offer.label ?? offer.text),
          " ",
          h("span", offer.detail),
        );
      fill(list, shown.map(option));
      list.hidden = !shown.length;
      input.setAttribute("aria-activedescendant", shown.length ? `offer-${chosen}` : "");
      popup.style.left = `${Math.max(4, Math.min(box.left, innerWidth - popup.offsetWidth - 4))}px`;
      const top = Math.min(box.bottom + 2, box.top + 64); // under an element, and within a whole rung
      popup.style.top = `${Math.max(4, Math.min(top, innerHeight - popup.offsetHeight - 4))}px`;
    }

    function offer() {
      [shown, chosen] = [offers(input.value.trim()), 0];
      render();
    }

    input.oninput = offer;
    // Clicking elsewhere keeps a name that was typed in full, and guesses nothing.
    input.onblur = () =>
      end(shown.find((one) => !one.create && sameName(one.text, input.value.trim())) ?? null, false);
    list.onmousedown = (/** @type {Event} */ event) => event.preventDefault();
    input.onkeydown = (event) => {
      event.stopPropagation();
      const step = { ArrowDown: 1, ArrowUp: shown.length - 1 }[event.key];
      if (step !== undefined && shown.length) {
        chosen = (chosen + step) % shown.length;
        render();
      } else if (event.key === "Escape") end(null);
      else if (event.key === "Enter" || event.key === "Tab") {
        if (shown.length) end(shown[chosen]);
      } else return;
      event.preventDefault();
    };
    (document.querySelector("main") ?? document.body).append(popup);
    popup.showPopover();
    offer();
    input.focus({ preventScroll: true });
    input.select();
  });
}

/** The whole name first, then those that start with the text, then those that hold it. @template T @param {T[]} all @param {string} text @param {(one: T) => string[]} spellings */
export function ranked(all, text, spellings) {
  const wanted = text.toLowerCase();
  /** @param {string} name */
  const rank = (name) => (name === wanted ? 0 : name.startsWith(wanted) ? 1 : name.includes(wanted) ? 2 : 3);
  const ranks = all.map((one) => Math.min(...spellings(one).map((name) => rank(name.toLowerCase()))));
  return [0, 1, 2].flatMap((level) => all.filter((_, index) => ranks[index] === level)).slice(0, MOST_OFFERS);
}

/** Tags that the name could become, each at a free address. @param {Editor} editor @param {string} name @param {string | null} type @param {boolean} written @returns {Offer[]} */
function creations(editor, name, type, written) {
  const types = type && type in editor.catalog.types ? [type] : ["WORD", "INT", "DINT", "DWORD", "REAL"];
  const free = freeAddresses(editor.files, editor.catalog, editor.symbols, types);
  const inputs = written ? [] : [["input", "DI", "AI", "UI"]];
  const channels = [...inputs, ["output", "DO", "AO", "UO"]].flatMap(([what, ...kinds]) => {
    const channel = editor.symbols.freeChannel(kinds, types[0]);
    return channel ? { what: `${what} ${channel.label}`, type: channel.type, address: channel.address } : [];
  });
  const memory = types.map((one, index) => ({
    what: one === "BOOL" ? "flag" : one,
    type: one,
    address: free[index],
  }));
  return [...memory, ...channels].flatMap(({ what, type, address }) =>
    address
      ? { text: name, label: `New ${what}`, detail: `${name} at ${address}`, create: { name, type, address } }
      : [],
  );
}

/** @param {Editor} editor @param {{type: string | null, written: boolean, optional?: boolean}} wanted @returns {(text: string) => Offer[]} */
export function operandOffers(editor, { type, written, optional }) {
  /** @type {Tag[]} */
  const pins = pinsOf(editor.files, editor.file).map((pin) => ({ ...pin, address: "pin" }));
  const fitting = [...pins, ...editor.symbols.all].filter((tag) => !type || tag.type === type);
  /** @param {Tag} tag @returns {Offer} */
  const offer = (tag) => ({
    text: tag.name,
    detail: [tag.address, tag.type, tag.description].filter(Boolean).join(" · "),
  });
  return (text) => {
    const truth = { true: "1", false: "0" }[text.toLowerCase()];
    if (NUMBER.test(text) || truth) return written ? [] : [{ text: truth ?? text, detail: "constant" }];
    const exact = editor.scope(editor.file)(text);
    const own = fitting.filter(
      (tag) => !tag.address.startsWith("S3") || text.length > 4 || /^s3/i.test(text),
    );
    const near = ranked(own, text, (tag) => [tag.name, tag.address]).filter(
      (tag) => tag.name !== exact?.name,
    );
    const unused = optional && !text ? [{ text: "", label: "Leave it unused", detail: "" }] : [];
    const created =
      !exact && isTagName(text) && !spelledAddress(text) ? creations(editor, text, type, written) : [];
    // A name that is only part of another's, such as Pump in LeadPump, is most likely meant as a new one.
    const [starting, holding] = [true, false].map((first) =>
      near.filter(
        (tag) =>
          [tag.name, tag.address].some((one) => one.toLowerCase().startsWith(text.toLowerCase())) === first,
      ),
    );
    return [
      ...unused,
      ...[...(exact ? [exact] : []), ...starting].map(offer),
      ...created,
      ...holding.map(offer),
    ];
  };
}
