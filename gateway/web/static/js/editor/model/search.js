// Find, replace and the cross-reference.

import { isOperand, partsOf, spelledAddress } from "../../ladder/nodes.js";
import { pinsOf } from "./blocks.js";
import { edited, isRung, sameName, setIn, settingsOf, settingsPath, stemOf } from "./document.js";
import { mapItems, renameInItem } from "./renaming.js";

/**
 * @import { Path } from "../../ladder/nodes.js"
 * @import { Files, Item } from "./document.js"
 * @import { Symbols } from "./tags.js"
 * @typedef {object} Mention
 * @property {string} file
 * @property {number} index of the item
 * @property {Path} path within its rung, or within project.toml
 * @property {string} where
 * @property {string} text
 * @property {"reads" | "writes" | "calls" | "constant" | "comment" | "text"} role
 */

/** @param {Item} item @returns {Generator<Pick<Mention, "path" | "text" | "role">>} */
function* mentionsIn({ rung, call, text, comment }) {
  if (comment) yield { path: [], text: comment, role: "comment" };
  if (text) yield { path: [], text, role: "text" };
  if (call) yield { path: [], text: call.name, role: "calls" };
  for (const { name } of call?.conditions ?? []) yield { path: [], text: name, role: "reads" };
  for (const [part, path] of rung ? partsOf(rung) : []) {
    const written = path[0] === "coils" || path.at(-3) === "outputs";
    if (isOperand(part)) yield { path, text: part.name, role: written ? "writes" : "reads" };
    else if (part.kind === "block") yield { path, text: part.name, role: "calls" };
    else if (part.kind === "constant") yield { path, text: part.text, role: "constant" };
  }
}

/** @param {Files} files @returns {Generator<Mention>} */
function* mentions(files) {
  for (const [file, { items = [] }] of Object.entries(files)) {
    let number = 0;
    for (const [index, item] of items.entries()) {
      const where = isRung(item) ? `${stemOf(file)}, rung ${++number}` : stemOf(file);
      for (const found of mentionsIn(item)) yield { file, index, where, ...found };
    }
  }
  for (const [table, entries] of Object.entries(settingsOf(files).modbus ?? {})) {
    for (const [index, entry] of (Array.isArray(entries) ? entries : []).entries()) {
      const at = {
        file: settingsPath(files),
        index,
        path: ["modbus", table, index],
        where: `Modbus ${table}, row ${index + 1}`,
      };
      const filled = table === "server" ? /coils|holding/.test(entry.table) : entry.function <= 4;
      if (entry.address) yield { ...at, text: String(entry.address), role: filled ? "writes" : "reads" };
      if (entry.disabled_by) yield { ...at, text: String(entry.disabled_by), role: "reads" };
    }
  }
}

/** @param {string} wanted @param {boolean} whole */
const patternOf = (wanted, whole) => {
  const literal = wanted.replace(/\W/g, "\\$&");
  return new RegExp(whole ? `(?<![\\w.:])${literal}(?![\\w:]|\\.\\d)` : literal, "gi");
};

/** @param {Files} files @param {Symbols} symbols @param {string} wanted @param {boolean} whole */
export function find(files, symbols, wanted, whole) {
  const [pattern, address] = [patternOf(wanted, whole), spelledAddress(wanted)];
  /** @param {Mention} one */
  const fits = (one) =>
    one.text.search(pattern) >= 0 || (address !== null && symbols.find(one.text)?.address === address);
  return wanted ? [...mentions(files)].filter(fits) : [];
}

/**
 * In operands, constants and comments. No tag is renamed: the rungs are pointed at another.
 * @param {Files} files
 * @param {string} wanted
 * @param {boolean} whole
 * @param {string} replacement
 * @param {Item} [only]
 */
export function replace(files, wanted, whole, replacement, only) {
  const pattern = patternOf(wanted, whole);
  /** @param {string} text */
  const swapped = (text) => text.replace(pattern, () => replacement);
  return mapItems(files, (original) => {
    let item = original;
    for (const { text, role, path } of only && only !== original ? [] : mentionsIn(original)) {
      const now = swapped(text);
      if (now === text) continue;
      if (role === "comment") item = { ...item, comment: now, recommented: true };
      else if (role === "constant" && /^-?\d+(\.\d+)?$/.test(now))
        item = edited(item, { rung: setIn(item.rung, [...path, "text"], now) });
      else if ((role === "reads" || role === "writes") && /^[^"\n]+$/.test(now))
        item = renameInItem(item, text, now);
    }
    return item;
  });
}

/** Where each tag or address is read and written, by its address. @param {Files} files @param {Symbols} symbols */
export function crossReference(files, symbols) {
  /** @type {Map<string, Mention[]>} */
  const uses = new Map(symbols.tags.map((tag) => [tag.address, []]));
  const pins = new Map(Object.keys(files).map((path) => [path, pinsOf(files, path)]));
  for (const mention of mentions(files)) {
    if (mention.role !== "reads" && mention.role !== "writes") continue;
    const tag =
      !pins.get(mention.file)?.some((pin) => sameName(pin.name, mention.text)) && symbols.find(mention.text);
    if (tag && !uses.get(tag.address)?.push(mention)) uses.set(tag.address, [mention]);
  }
  return uses;
}
