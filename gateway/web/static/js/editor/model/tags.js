// Tags and parameters: what a name means, where there is room, and renaming them everywhere.

import { ADDRESS, operandsOf, partsOf, spelledAddress } from "../../ladder/nodes.js";
import { pinsOf } from "./blocks.js";
import { sameName, setIn, settingsOf, settingsPath, withSetting } from "./document.js";
import { mapItems, renameInItem, renameInScenarios } from "./renaming.js";

/**
 * @import { Catalog, Files, Module } from "./document.js"
 * @typedef {{name: string, address: string, type: string, initial?: unknown, retentive?: boolean, description?: string}} Tag
 */

const PACKED = 16;
const TAG_KEYS = ["address", "disabled_by"]; // the settings whose value may be a tag's name

/** @param {string} address */
export const usualType = (address) =>
  /^(F2|D10)|\./.test(address) ? "BOOL" : address.startsWith("P5") ? "REAL" : "WORD";

/** As project.toml has it, where a tag may be just its address. @param {unknown} entry @returns {Record<string, any>} */
export const tagFields = (entry) => (entry && typeof entry === "object" ? entry : { address: entry });

/** What each name means: the project's tags, the status words, and bare addresses. */
export class Symbols {
  /** @param {Files} files @param {Catalog} catalog @param {Module[]} modules */
  constructor(files, catalog, modules) {
    const { tags = {}, parameters = {} } = settingsOf(files);
    this.channels = modules.flatMap((module) => module.channels);
    const known = [...this.channels, ...catalog.status];
    /** @type {Tag[]} */
    this.tags = Object.entries(tags).map(([name, entry]) => {
      const fields = tagFields(entry);
      const given = fields.address ?? catalog.status.find((word) => sameName(word.name, name))?.address ?? "";
      const address = spelledAddress(String(given)) ?? String(given);
      const type = fields.type ?? known.find((one) => one.address === address)?.type ?? usualType(address);
      const parameter = typeof fields.initial === "string" && parameters[fields.initial.slice(1)];
      const retentive = fields.retentive ?? Boolean(fields.slot);
      return {
        ...fields,
        name,
        address,
        type: String(type).toUpperCase(),
        retentive,
        initial: parameter?.default ?? fields.initial,
      };
    });
    /** @type {Tag[]} */
    this.all = [...this.tags, ...catalog.status];
    const last = this.all.toReversed();
    this.byName = new Map(last.map((tag) => [tag.name.toLowerCase(), tag]));
    this.byAddress = new Map(last.map((tag) => [tag.address, tag]));
  }

  /** @param {string} name @returns {Tag | undefined} */
  find(name) {
    const address = spelledAddress(name);
    if (!address) return this.byName.get(name.toLowerCase());
    return this.byAddress.get(address) ?? { name: address, address, type: usualType(address) };
  }

  /** The first channel of that kind, such as DI, that has no tag. @param {string[]} kinds @param {string} type */
  freeChannel(kinds, type) {
    return this.channels.find(
      (one) =>
        !one.diagnostic && kinds.includes(one.kind) && one.type === type && !this.byAddress.has(one.address),
    );
  }
}

/** A line of a tool-tip, in which a blank field keeps its colon. @param {unknown[]} fields */
export const tipLine = (fields) =>
  `${fields
    .slice(0, -1)
    .map((field) => (field === "" ? ": " : `${field} : `))
    .join("")}${fields.at(-1)};`;

/** @param {Tag} tag */
export const tipFields = ({ address, type, initial = "", retentive }) => [
  address,
  type,
  typeof initial === "boolean" ? Number(initial) : initial,
  retentive ? "RET" : "",
];

/** The cells that a tag, a rung or a Modbus entry uses. @param {Files} files @param {Catalog} catalog @param {Symbols} symbols */
function takenCells(files, catalog, symbols) {
  const taken = new Set();
  /** @param {unknown} name @param {number} [count] */
  function take(name, count = 1) {
    const tag = typeof name === "string" ? symbols.find(name) : undefined;
    const [, area, first] = tag?.address.match(ADDRESS) ?? [];
    const own = tag && area === "W4" && catalog.types[tag.type] === 4 ? 2 : 1;
    for (let cell = 0; area && cell < Math.min(Math.max(count, own), 1024); cell++)
      taken.add(`${area}:${Number(first) + cell}`);
  }
  for (const tag of symbols.tags) take(tag.name);
  for (const entry of Object.values(settingsOf(files).modbus ?? {}).flat()) {
    take(entry?.address, entry?.length);
    take(entry?.disabled_by);
  }
  for (const { rung, call } of Object.values(files).flatMap((file) => file.items ?? [])) {
    for (const operand of rung ? operandsOf(rung) : (call?.conditions ?? [])) take(operand.name);
    for (const [part] of rung ? partsOf(rung) : []) {
      for (const { name, value } of part.kind === "block" ? [...part.inputs, ...part.outputs] : []) {
        const wide = part.kind === "block" && catalog.types[part.data_type ?? ""] === 4;
        if (value?.kind === "contact") take(value.name, name === "FIRST" ? PACKED : wide ? 2 : 1);
      }
    }
  }
  return taken;
}

/** Null if that memory is full. @param {Files} files @param {Catalog} catalog @param {Symbols} symbols @param {string[]} types */
export function freeAddresses(files, catalog, symbols, types) {
  const taken = takenCells(files, catalog, symbols);
  return types.map((type) => {
    const area = { BOOL: "F2", REAL: "P5" }[type] ?? "W4";
    const size = area === "W4" && catalog.types[type] === 4 ? 2 : 1;
    for (const { first, last } of catalog.banks.filter((bank) => bank.area === area)) {
      for (let cell = first; cell + size - 1 <= last; cell += size)
        if (!taken.has(`${area}:${cell}`) && !taken.has(`${area}:${cell + size - 1}`))
          return spelledAddress(`${area}:${cell}`);
    }
    return null;
  });
}

/** @param {string} name */
export const isTagName = (name) => /^[A-Za-z_]\w{0,62}$/.test(name) && !/^(TRUE|FALSE|_)$/i.test(name);

/** @param {Symbols} symbols @param {string} name @param {string} [own] */
function requireFree(symbols, name, own = "") {
  if (!isTagName(name))
    throw new Error("a tag's name has letters, digits and _, and does not start with a digit");
  if (!sameName(name, own) && symbols.find(name)) throw new Error(`there is a tag ${name} already`);
}

/** A tag that has only an address is written as that address. @param {Files} files @param {string} name @param {Record<string, unknown>} changes */
export function withTag(files, name, changes) {
  const fields = Object.entries({ ...tagFields(settingsOf(files).tags?.[name]), ...changes });
  const entry = Object.fromEntries(fields.filter(([, value]) => value !== undefined));
  return withSetting(files, ["tags", name], Object.keys(entry).join() === "address" ? entry.address : entry);
}

/** @param {Files} files @param {Symbols} symbols @param {Tag} tag */
export function addTag(files, symbols, { name, address, type, retentive }) {
  requireFree(symbols, name);
  const usual = symbols.channels.find((one) => one.address === address)?.type ?? usualType(address);
  return withTag(files, name, { address, type: type === usual ? undefined : type, retentive });
}

/** @param {any} value @param {(key: string, text: string) => string} change @param {string} key @returns {any} */
function mapTexts(value, change, key = "") {
  if (Array.isArray(value)) return value.map((one) => mapTexts(one, change, key));
  if (typeof value === "string") return change(key, value);
  if (!value || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, one]) => [name, mapTexts(one, change, name)]));
}

/** It keeps its place in the table, which decides a tag's retentive slot. @param {object} table @param {string} old @param {string} name */
const withKey = (table, old, name) =>
  Object.fromEntries(Object.entries(table).map(([key, value]) => [key === old ? name : key, value]));

/** In the rungs, Main, the Modbus tables, the MQTT topics and the scenarios. @param {Files} files @param {Symbols} symbols @param {string} old @param {string} name */
export function renameTag(files, symbols, old, name) {
  requireFree(symbols, name, old);
  const shadowed = Object.keys(files).filter((path) =>
    pinsOf(files, path).some((pin) => sameName(pin.name, old)),
  );
  const logic = mapItems(files, (item, path) =>
    shadowed.includes(path) ? item : renameInItem(item, old, name),
  );
  const data = { ...settingsOf(files), tags: withKey(settingsOf(files).tags, old, name) };
  if (data.modbus)
    data.modbus = mapTexts(data.modbus, (key, text) =>
      TAG_KEYS.includes(key) && sameName(text, old) ? name : text,
    );
  for (const list of ["publish", "subscribe"].filter((one) => data.mqtt?.[one])) {
    const topics = mapTexts(data.mqtt[list], (key, text) =>
      key !== "topic" && sameName(text, old) ? name : text,
    );
    data.mqtt = { ...data.mqtt, [list]: topics };
  }
  return renameInScenarios(setIn(logic, [settingsPath(files), "data"], data), "set|expect", old, name);
}

/** @param {Files} files @param {string} old @param {string} name */
export function renameParameter(files, old, name) {
  if (!/^[A-Za-z_][\w-]{0,62}$/.test(name) || Object.hasOwn(settingsOf(files).parameters, name))
    throw new Error("a parameter needs a name of its own, of letters, digits, _ and -");
  const data = mapTexts(settingsOf(files), (_, text) =>
    text === `$${old}` ? `$${name}` : text.split(`\${${old}}`).join(`\${${name}}`),
  );
  data.parameters = withKey(data.parameters, old, name);
  return renameInScenarios(setIn(files, [settingsPath(files), "data"], data), "parameters", old, name);
}
