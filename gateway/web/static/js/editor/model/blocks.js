// Logic blocks, function blocks and Main's calls.

import { edited, isHeader, itemsOf, sameName, setIn, stemOf, withItems } from "./document.js";
import { mapItems, renameInItem } from "./renaming.js";
import { newContact, newRung } from "./rungs.js";

/**
 * @import { Block, Pin } from "../../ladder/nodes.js"
 * @import { Catalog, File, Files, Instruction, Item } from "./document.js"
 * @typedef {{side: "INPUT" | "OUTPUT", name: string, type: string, was?: string}} OwnPin
 * @typedef {{path: string, name: string, kind: "power-up" | "logic" | "function", called: boolean}} BlockEntry
 */

/** @param {Files} files */
const logicPaths = (files) => Object.keys(files).filter((path) => /\.logic$/i.test(path));
/** @param {Files} files */
export const mainPath = (files) =>
  logicPaths(files).find((path) => sameName(stemOf(path), "main")) ?? "main.logic";
/** @param {Files} files */
export const callsOf = (files) => itemsOf(files, mainPath(files)).flatMap((item) => item.call ?? []);
/** @param {File} file */
const isFunction = (file) => Boolean(file.items?.slice(0, 8).some(isHeader));

/** In the order in which they run, and then those that nothing calls. @param {Files} files @returns {BlockEntry[]} */
export function blocksOf(files) {
  const [calls, main] = [callsOf(files), mainPath(files)];
  const paths = logicPaths(files).filter(
    (path) => path !== main || itemsOf(files, path).some((item) => item.rung),
  );
  /** @param {string} path */
  const turn = (path) => calls.findIndex((call) => sameName(call.name, stemOf(path)));
  return paths
    .sort((a, b) => (turn(a) >>> 0) - (turn(b) >>> 0) || a.localeCompare(b))
    .map((path) => ({
      path,
      name: stemOf(path),
      kind: isFunction(files[path]) ? "function" : calls[turn(path)]?.power_up ? "power-up" : "logic",
      called: turn(path) >= 0 || !calls.length || isFunction(files[path]),
    }));
}

/** @param {Files} files @param {string} path @returns {OwnPin[]} */
export const pinsOf = (files, path) =>
  itemsOf(files, path).flatMap(
    ({ pins }) => pins?.names.map((name) => ({ side: pins.side, name, type: pins.type })) ?? [],
  );

/** The instructions and then the project's own function blocks. @param {Files} files @param {Catalog} catalog @returns {Instruction[]} */
export function instructionsOf(files, catalog) {
  const own = logicPaths(files)
    .filter((path) => isFunction(files[path]))
    .map((path) => {
      const [inputs, outputs] = ["INPUT", "OUTPUT"].map((side) =>
        pinsOf(files, path)
          .filter((pin) => pin.side === side)
          .map(({ name, type }) => ({ name, type, optional: true })),
      );
      const help = itemsOf(files, path).find(isHeader)?.comment || "A function block of this project.";
      const fixed = { group: "Function blocks", types: [], gives_bit: false, prefix: "", user: true };
      return { name: stemOf(path), help, inputs, outputs, ...fixed };
    });
  return [...catalog.instructions, ...own];
}

/** @param {Files} files @param {Catalog} catalog @param {string} name @param {string} [own] the path that has it now */
function requireFree(files, catalog, name, own) {
  if (!/^[A-Za-z_]\w{0,59}$/.test(name))
    throw new Error("a block's name has letters, digits and _, and does not start with a digit");
  const others = logicPaths(files).filter((path) => path !== own);
  const taken = [
    "main",
    ...catalog.keywords,
    ...catalog.instructions.map((one) => one.name),
    ...others.map(stemOf),
  ];
  if (taken.some((one) => sameName(one, name))) throw new Error(`the name ${name} is taken`);
}

/** @param {Files} files @param {Catalog} catalog @param {string} name */
export function freeName(files, catalog, name) {
  const taken = [...logicPaths(files).map(stemOf), ...catalog.instructions.map((one) => one.name)];
  let candidate = name;
  for (let count = 2; taken.some((one) => sameName(one, candidate)); count++) candidate = `${name}${count}`;
  return candidate;
}

/** @param {string} name @param {boolean} power_up @returns {Item} */
const callItem = (name, power_up = false) => ({ comment: "", call: { name, power_up, conditions: [] } });

/** A project with one block needs no calls. Before it gets a second, they are spelled out. @param {Files} files @param {Catalog} catalog */
function withCalls(files, catalog) {
  const main = mainPath(files);
  const [alone] = callsOf(files).length ? [] : blocksOf(files).filter((block) => block.kind === "logic");
  if (!alone) return files;
  if (alone.path !== main) return withItems(files, main, [...itemsOf(files, main), callItem(alone.name)]);
  const [name, items] = [freeName(files, catalog, "Logic"), itemsOf(files, main)];
  const styles = items.filter((item) => /^STYLE\b/i.test(item.text ?? ""));
  const moved = {
    ...files,
    [`${name}.logic`]: { ...files[main], items: items.filter((item) => !styles.includes(item)) },
  };
  return withItems(moved, main, [...styles, callItem(name)]);
}

/** Power-up blocks come before all others. @param {Files} files @param {string} name @param {boolean} powerUp */
export function addCall(files, name, powerUp) {
  const items = itemsOf(files, mainPath(files));
  const first = powerUp ? items.findIndex((item) => item.call && !item.call.power_up) : -1;
  return withItems(
    files,
    mainPath(files),
    items.toSpliced(first < 0 ? items.length : first, 0, callItem(name, powerUp)),
  );
}

/**
 * @param {Files} files
 * @param {Catalog} catalog
 * @param {string} name
 * @param {BlockEntry["kind"]} kind
 * @param {Item[]} [items] of a block that is pasted
 */
export function addBlock(files, catalog, name, kind, items) {
  const ready = kind === "function" ? files : withCalls(files, catalog);
  requireFree(ready, catalog, name);
  const header = kind === "function" ? [{ comment: "", text: "FUNCTION_BLOCK;" }] : [];
  const added = withItems(ready, `${name}.logic`, items ?? [...header, { comment: "", rung: newRung() }]);
  return kind === "function" ? added : addCall(added, name, kind === "power-up");
}

/** With its call in Main. @param {Files} files @param {string} path */
export function removeBlock(files, path) {
  const [main, rest] = [mainPath(files), setIn(withItems(files, path, []), [path], undefined)];
  const kept = itemsOf(rest, main).filter((item) => !(item.call && sameName(item.call.name, stemOf(path))));
  return kept.length < itemsOf(rest, main).length ? withItems(rest, main, kept) : rest;
}

/** Also in Main, and in each rung that calls it. @param {Files} files @param {Catalog} catalog @param {string} path @param {string} name */
export function renameBlock(files, catalog, path, name) {
  requireFree(files, catalog, name, path);
  if (path === mainPath(files)) throw new Error("Main keeps its name");
  const target = path.replace(/[^/]*$/, `${name}.logic`);
  const moved = { ...setIn(withItems(files, path, []), [path], undefined), [target]: files[path] };
  return { files: mapItems(moved, (item) => renameInItem(item, stemOf(path), name, true)), path: target };
}

/**
 * Gives a function block these pins. One that `was` another keeps its operand in every call.
 * @param {Files} files
 * @param {string} path
 * @param {OwnPin[]} pins
 */
export function withPins(files, path, pins) {
  const names = pins.map((pin) => pin.name.toLowerCase());
  if (pins.some((pin) => !/^[A-Za-z_]\w*$/.test(pin.name)) || new Set(names).size < names.length)
    throw new Error("each pin needs a name of its own, of letters, digits and _");
  let items = itemsOf(files, path);
  for (const { was, name } of pins)
    if (was && was !== name) items = items.map((item) => renameInItem(item, was, name));
  // A declaration stays where it is, with its comment, for as long as it says the same of the same pins.
  const [old, waiting] = [items.filter((item) => item.pins), [...pins]];
  const declarations = [];
  while (waiting.length) {
    const fits = old.find(({ pins: own }) =>
      own?.names.every(
        (name, n) =>
          waiting[n]?.name === name && waiting[n].side === own.side && waiting[n].type === own.type,
      ),
    );
    const [{ side, name, type }] = waiting.splice(0, fits?.pins?.names.length ?? 1);
    const heir = old.find((item) => item.pins?.names[0] === name) ?? { comment: "" };
    declarations.push(fits ?? edited(heir, { pins: { side, names: [name], type } }));
  }
  const start = old.length ? items.indexOf(old[0]) : items.findIndex(isHeader) + 1;
  const declared = withItems(
    files,
    path,
    items.filter((item) => !item.pins).toSpliced(start, 0, ...declarations),
  );

  /** @param {Pin[]} given @param {string} side */
  const connected = (given, side) =>
    pins
      .filter((pin) => pin.side === side)
      .map(({ name, was }) => ({
        ...(given.find((pin) => pin.name === (was ?? name)) ?? { value: newContact() }),
        name,
      }));
  return mapItems(declared, (item) => {
    const block = item.rung?.block;
    if (!item.rung || !block?.user || !sameName(block.name, stemOf(path))) return item;
    /** @type {Block} */
    const call = {
      ...block,
      inputs: connected(block.inputs, "INPUT"),
      outputs: connected(block.outputs, "OUTPUT"),
    };
    return JSON.stringify(call) === JSON.stringify(block)
      ? item
      : edited(item, { rung: { ...item.rung, block: call } });
  });
}
