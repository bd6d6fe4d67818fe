// Adding and removing I/O modules. The others keep their addresses, or their tags would name other terminals.

import { settingsOf, withSetting } from "./document.js";

/** @import { Files, Module } from "./document.js" */

const LISTS = ["expansion", "remote"];

/** @param {Module[]} modules @param {string} area */
const wordsOf = (modules, area) =>
  modules
    .flatMap(({ channels }) => channels.filter((one) => one.address.startsWith(area)))
    .map((one) => Number.parseInt(one.address.slice(3), 10));

/**
 * Each entry of both lists, with the first words that it has now.
 * @param {Files} files
 * @param {Module[]} modules as the compiler has laid them out, the base unit first
 */
function entriesOf(files, modules) {
  const entries = LISTS.flatMap((list) =>
    /** @type {object[]} */ (settingsOf(files)[list] ?? []).map((entry) => ({ list, entry })),
  );
  return entries.map((one, index) => {
    const [inputs, outputs] = ["I1", "Q0"].map((area) => wordsOf(modules.slice(index + 1, index + 2), area));
    const first = {
      ...(inputs.length && { first_input: Math.min(...inputs) }),
      ...(outputs.length && { first_output: Math.min(...outputs) }),
    };
    return { ...one, fixed: "addresses" in one.entry ? one.entry : { ...one.entry, ...first } };
  });
}

/** @param {Files} files @param {{list: string, entry: object}[]} entries */
function withEntries(files, entries) {
  return LISTS.reduce((changed, list) => {
    const own = entries.filter((one) => one.list === list).map((one) => one.entry);
    return withSetting(changed, [list], own.length ? own : undefined);
  }, files);
}

/** @param {Files} files @param {Module[]} modules @param {number} position among expansions and then remote modules */
export function removeModule(files, modules, position) {
  const entries = entriesOf(files, modules).map((one, index) =>
    index > position ? { ...one, entry: one.fixed } : one,
  );
  return withEntries(files, entries.toSpliced(position, 1));
}

/** It gets the words after those of all the others. @param {Files} files @param {Module[]} modules @param {string} list @param {string} module */
export function addModule(files, modules, list, module) {
  const entries = entriesOf(files, modules);
  if (list === "remote" || entries.every((one) => one.list === list))
    return withEntries(files, [...entries, { list, entry: { module } }]);
  const [first_input, first_output] = ["I1", "Q0"].map((area) => Math.max(-1, ...wordsOf(modules, area)) + 1);
  const kept = entries.map((one) => (one.list === "remote" ? { ...one, entry: one.fixed } : one));
  return withEntries(files, [...kept, { list, entry: { module, first_input, first_output } }]);
}
