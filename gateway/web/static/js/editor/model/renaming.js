// Renames in a statement's drawing and in its text alike, so that the line keeps its layout.

import { sameName } from "./document.js";
import { renamed } from "./rungs.js";

/** @import { Files, Item } from "./document.js" */

const TOKEN = /(?:#|\/\/).*|"[^"\n]+"|[\w.]+(?::\d[\d.]*)?/g;
const KEYWORDS = /^(AND|OR|NOT|IF|THEN|SET|RESET|TRUE|FALSE|_)$/i;

/** @param {string} text @param {string} old @param {string} name @param {boolean} block */
function renameInText(text, old, name, block) {
  const spelled = /^[A-Za-z_]\w*(:[\d.]+)?$/.test(name) && !KEYWORDS.test(name) ? name : `"${name}"`;
  return text.replace(TOKEN, (token, at) => {
    if (KEYWORDS.test(token) || !sameName(token.replaceAll('"', ""), old)) return token;
    const [before, after] = [text.slice(0, at), text.slice(at + token.length)];
    const isBlock = /^\s*\(/.test(after) || /\b(CALL|POWER_UP)\s+$/i.test(before);
    const isWord = /^\s*(:=|=>|[A-Za-z_"])/.test(after) && !/^\s*(AND|OR|THEN)\b/i.test(after);
    return isBlock === block && !isWord && !/:\s*$/.test(before) ? spelled : token;
  });
}

/** The same item if it does not name `old`. @param {Item} item @param {string} old @param {string} name @param {boolean} block @returns {Item} */
export function renameInItem(item, old, name, block = false) {
  /** @param {string} one */
  const rename = (one) => (sameName(one, old) ? name : one);
  const { rung, call, pins, text, written } = item;
  /** @type {Partial<Item>} */
  const parts = {};
  if (rung) parts.rung = renamed(rung, rename, block);
  if (text) parts.text = renameInText(text, old, name, block);
  if (pins && !block && pins.names.some((one) => sameName(one, old)))
    parts.pins = { ...pins, names: pins.names.map(rename) };
  if (call && block && sameName(call.name, old)) parts.call = { ...call, name };
  if (call && !block && call.conditions.some((one) => sameName(one.name, old)))
    parts.call = { ...call, conditions: call.conditions.map((one) => ({ ...one, name: rename(one.name) })) };
  if (parts.rung === rung && parts.text === text && !parts.pins && !parts.call) return item;
  if (written)
    parts.written = [written[0], written[1], renameInText(written[2], old, name, block), written[3]];
  return { ...item, ...parts };
}

/** Files in which nothing changes stay the same objects. @param {Files} files @param {(item: Item, path: string) => Item} change @returns {Files} */
export function mapItems(files, change) {
  const entries = Object.entries(files).map(([path, file]) => {
    const items = file.locked ? undefined : file.items?.map((item) => change(item, path));
    return [path, items?.some((item, index) => item !== file.items?.[index]) ? { ...file, items } : file];
  });
  return Object.fromEntries(entries);
}

/** Renames a key of the tables with these names in each scenario file. @param {Files} files @param {string} tables @param {string} old @param {string} name @returns {Files} */
export function renameInScenarios(files, tables, old, name) {
  const key = new RegExp(`(?<=(?:^|[{,.])[ \\t\\r\\n]*)"?${old.replace(/\W/g, "\\$&")}"?(?=\\s*=)`, "gim");
  const [inline, dotted] = [
    `\\b(?:${tables})\\s*=\\s*\\{(?:[^{}]|\\{[^{}]*\\})*\\}`,
    `\\b(?:${tables})\\.[^=\\n]+=`,
  ];
  const scope = new RegExp(`\\[(?:[\\w.]+\\.)?(?:${tables})\\][^[]*|${inline}|${dotted}`, "g");
  const entries = Object.entries(files).map(([path, file]) => {
    const text =
      file.data === undefined && file.text?.replace(scope, (table) => table.replace(key, () => name));
    return [path, text && text !== file.text ? { ...file, text } : file];
  });
  return Object.fromEntries(entries);
}
