// Targets, read as gateway/fleet/selectors.py reads them, and a search that takes them beside plain words.

/** @typedef {{name: string, model: string, site: string, labels: Record<string, string>}} Named */
/** @typedef {(unit: Named) => boolean} Test */

/** @param {string} model */
const plainModel = (model) => model.replace(/[\s_-]/g, "").toLowerCase();

/** @param {string} text */
export const isTarget = (text) => /[=*?[]/.test(text) || text.trim().toLowerCase() === "all";

/**
 * @param {string} glob
 * @returns {Test}
 */
function globTest(glob) {
  const source = glob.replace(/\[(!?)([^\]]+)\]|\*+|\W/g, (part, not, set) => {
    if (set) return `[${not && "^"}${set.replace(/[\\^[]/g, "\\$&")}]`;
    return part[0] === "*" ? ".*" : part === "?" ? "." : `\\${part}`;
  });
  try {
    const pattern = new RegExp(`^${source}$`);
    return (unit) => pattern.test(unit.name);
  } catch {
    return () => false; // a range that runs backwards
  }
}

/**
 * @param {string} target
 * @returns {Test}
 */
export function targetTest(target) {
  const text = target.trim();
  if (!text.includes("=")) return globTest(text.toLowerCase() === "all" ? "*" : text);
  const labels = text.split(",").map((part) => part.split(/=(.*)/s, 2).map((side) => side.trim()));
  return (unit) =>
    labels.every(([key, value]) => {
      if (value === undefined) return false;
      if (key === "model") return plainModel(unit.model) === plainModel(value);
      return (key === "site" ? unit.site : unit.labels[key]) === value;
    });
}

/**
 * Targets add up, as in the command line. Each other word must be a state of the unit, or a part of its text.
 * @template {Named} Unit
 * @param {Unit[]} units
 * @param {string} search
 * @param {(unit: Unit) => string[]} statesOf
 * @param {(unit: Unit) => string} textOf in lower case
 */
export function searched(units, search, statesOf, textOf) {
  // A label's value may have spaces in it.
  const whole = isTarget(search) ? units.filter(targetTest(search)) : [];
  if (whole.length) return whole;
  const words = search
    .replace(/\s*([=,])\s*/g, "$1")
    .replace(/\bin sync\b/i, "in_sync")
    .split(/\s+/)
    .filter(Boolean);
  const targets = words.filter(isTarget).map(targetTest);
  const plain = words.filter((word) => !isTarget(word)).map((word) => word.toLowerCase());
  return units.filter(
    (unit) =>
      (!targets.length || targets.some((test) => test(unit))) &&
      plain.every((word) => statesOf(unit).includes(word) || textOf(unit).includes(word)),
  );
}
