// The document that is edited, as compiler/ladder/editing gives it. It is never changed in place: an edit makes a
// new one that shares all the rest. So undo keeps old documents, and what has changed shows by identity.

/**
 * @import { Contact, Path, Rung } from "../../ladder/nodes.js"
 * @typedef {{name: string, power_up: boolean, conditions: Contact[]}} Call
 * @typedef {{side: "INPUT" | "OUTPUT", names: string[], type: string}} Pins
 * @typedef {object} Item A statement, or else a comment that stands by itself.
 * @property {string} comment
 * @property {[string, string, string, string]} [written] its text in the file. The statement is the third part
 * @property {Rung} [rung]
 * @property {Call} [call]
 * @property {Pins} [pins]
 * @property {string} [text] of a statement that cannot be drawn
 * @property {boolean} [edited] its statement is no longer the written one
 * @property {boolean} [recommented]
 * @typedef {{form?: object, items?: Item[], text?: string, data?: any, locked?: string}} File
 * @typedef {Record<string, File>} Files
 * @typedef {{name: string, type: string | null, optional: boolean}} PinSpec
 * @typedef {object} Instruction Or a user function block.
 * @property {string} name
 * @property {string} group
 * @property {string} help
 * @property {string[]} types
 * @property {PinSpec[]} inputs
 * @property {PinSpec[]} outputs
 * @property {boolean} gives_bit
 * @property {string} prefix
 * @property {boolean} [user]
 * @typedef {object} Catalog
 * @property {Instruction[]} instructions
 * @property {string[]} keywords
 * @property {Record<string, number>} types each with its size in bytes
 * @property {{area: string, first: number, last: number}[]} banks
 * @property {{name: string, address: string, type: string}[]} status
 * @property {string[]} models
 * @property {string[]} expansions
 * @property {string[]} remotes
 * @property {Record<string, string[]>} modes
 * @property {Record<string, [number, number]>} limits
 * @property {Record<string, number>} most
 * @property {Record<string, (string | number)[]>} choices
 * @property {Record<string, Record<string, unknown>>} defaults
 * @typedef {{label: string, address: string, kind: string, type: string, diagnostic: boolean}} Channel
 * @typedef {{name: string, channels: Channel[]}} Module
 */

/** @param {string} a @param {string} b */
export const sameName = (a, b) => a.toLowerCase() === b.toLowerCase();
/** @param {string} path */
export const stemOf = (path) => path.replace(/^.*\/|\.[^.]*$/g, "");

/** @param {any} root @param {Path} path */
export const getIn = (root, path) => path.reduce((node, key) => node?.[key], root);

/**
 * A copy with that value at the path. `undefined` takes a key or an entry out.
 * @param {any} root
 * @param {Path} path
 * @param {unknown} value
 * @returns {any}
 */
export function setIn(root, [key, ...rest], value) {
  const inner = rest.length ? setIn(root?.[key], rest, value) : value;
  if (typeof key === "number")
    return inner === undefined ? root.toSpliced(key, 1) : (root ?? []).toSpliced(key, 1, inner);
  const entries = Object.entries({ ...root, [key]: inner });
  return Object.fromEntries(entries.filter(([, one]) => one !== undefined));
}

/** @param {Files} files */
export const settingsPath = (files) =>
  Object.keys(files).find((path) => sameName(path, "project.toml")) ?? "project.toml";
/** Empty while project.toml is not valid TOML. @param {Files} files */
export const settingsOf = (files) => files[settingsPath(files)]?.data ?? {};

/** @param {Files} files @param {Path} path @param {unknown} value @returns {Files} */
export function withSetting(files, path, value) {
  if (!files[settingsPath(files)]?.data)
    throw new Error("project.toml is not valid TOML. Mend its text first");
  if (value === undefined && getIn(settingsOf(files), path) === undefined) return files;
  return setIn(files, [settingsPath(files), "data", ...path], value);
}

/** @param {Files} files @param {string} path */
export const itemsOf = (files, path) => files[path]?.items ?? [];

/** @param {Files} files @param {string} path @param {Item[]} items @returns {Files} */
export function withItems(files, path, items) {
  if (files[path]?.locked) throw new Error(`${stemOf(path)} cannot be changed: ${files[path].locked}`);
  return { ...files, [path]: { ...files[path], items } };
}

/** @param {Item} item @param {Partial<Item>} statement @returns {Item} */
export const edited = (item, statement) => ({ ...item, ...statement, edited: true });
/** @param {Item} item */
export const isStatement = (item) => Boolean(item.rung || item.call || item.pins || item.text);
/** @param {Item} item */
export const isHeader = (item) => /^FUNCTION_BLOCK\s*;/i.test(item.text ?? "");
/** Whether it has a number in its block. @param {Item} item */
export const isRung = (item) =>
  Boolean(item.rung || (item.text && !/^(FUNCTION_BLOCK|STYLE)\b/i.test(item.text)));

/** What the gateway needs to write an item. An untouched one goes back as the text that it came from. @param {Item} item */
export function asSent({ written, edited, recommented, ...parts }) {
  if (!written || edited) return { written, ...parts };
  return recommented ? { written, comment: parts.comment } : { written };
}

/** The files that differ, and null for one that is gone. @param {Files} before @param {Files} after */
export function changesFrom(before, after) {
  const paths = Object.keys({ ...before, ...after }).filter((path) => before[path] !== after[path]);
  /** @param {File | undefined} file */
  const sent = (file) => (file ? { ...file, items: file.items?.map(asSent) } : null);
  return Object.fromEntries(paths.map((path) => [path, sent(after[path])]));
}
