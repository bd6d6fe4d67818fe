// Cells that were copied from a spreadsheet, as edits of the grid. All of it is pure.

/** @typedef {{unit: string, name: string, text: string}} Edit */

const UNIT_HEADING = /^(unit|name|unit name)$/i;

/** @param {string} text */
const cellsOf = (text) =>
  text
    .replace(/^\uFEFF|[\r\n]+$/g, "")
    .split(/\r\n?|\n/)
    .map((line) =>
      line
        .split("\t")
        .map((cell) => cell.trim().replace(/^"(.*)"$/, (_, inner) => inner.replaceAll('""', '"'))),
    );

/** @param {string} heading */
const plain = (heading) =>
  heading
    .toLowerCase()
    .replace(/^param(eter)?s?[.:]\s*/, "")
    .replace(/[\s-]+/g, "_");

/**
 * Rows go by the names in a column of units, and columns by a row of headings. Without those, the cells
 * are laid over the grid from `at`. An empty cell changes nothing. It throws if any cell has no place.
 * @param {string} text
 * @param {{units: string[], names: string[], has: (unit: string, name: string) => boolean}} grid
 * @param {{unit: string, name: string}} at
 * @returns {{edits: Edit[], ignored: string[]}} `ignored` are headings that name no parameter
 */
export function pasted(text, { units, names, has }, at) {
  const rows = cellsOf(text);
  const known = new Set(units);
  /** @param {string} heading */
  const parameter = (heading) =>
    names.find((name) => name === heading) ?? names.find((name) => plain(name) === plain(heading));
  const headed = rows.length > 1 && rows[0].some((cell) => parameter(cell) || UNIT_HEADING.test(cell));
  const headings = (headed && rows.shift()) || [];
  const column = (/** @type {string} */ title) => headings.findIndex((one) => one.toLowerCase() === title);
  const titled = column("unit") >= 0 ? column("unit") : headings.findIndex((one) => UNIT_HEADING.test(one));
  const named = rows[0].length > 1 && rows.some(([first]) => known.has(first));
  const key = titled < 0 && named ? 0 : titled;
  const listed = ["unit", "name", "wanted"].every((title) => column(title) >= 0); // as the export has them

  /** @param {string[]} row @param {number} index */
  function nameAt(row, index) {
    if (listed) return index === column("wanted") ? row[column("name")] : undefined;
    if (headed) return parameter(headings[index] ?? "");
    const name = names[names.indexOf(at.name) + index - (key + 1)];
    if (!name) throw new Error(`there are more columns than parameters from ${at.name} on`);
    return name;
  }

  /** @type {Map<string, Edit>} */
  const edits = new Map();
  for (const [number, row] of rows.entries()) {
    if (!row.some(Boolean)) continue;
    const unit = key < 0 ? units[units.indexOf(at.unit) + number] : row[key];
    if (key < 0 && !unit) throw new Error(`there are more rows than units from ${at.unit} on`);
    if (!known.has(unit))
      throw new Error(`row ${number + 1 + Number(headed)}: the grid has no unit “${unit ?? ""}”`);
    for (const [index, cell] of row.entries()) {
      const name = cell && index !== key && nameAt(row, index);
      if (!name) continue;
      if (!has(unit, name)) throw new Error(`${unit} has no parameter ${name}`);
      if ((edits.get(`${unit} ${name}`)?.text ?? cell) !== cell)
        throw new Error(`${unit} has two values for ${name}`);
      edits.set(`${unit} ${name}`, { unit, name, text: cell });
    }
  }
  if (!edits.size) throw new Error(`it has no value under a parameter's name. They are ${names.join(", ")}`);
  const ignored = listed ? [] : headings.filter((one, index) => one && index !== key && !parameter(one));
  return { edits: [...edits.values()], ignored };
}

/**
 * A decimal comma becomes a point, unless it might group thousands.
 * @param {string} text
 */
export const withPoint = (text) =>
  /^-?[1-9]\d{0,2},\d{3}$/.test(text) ? text : text.replace(/^(-?\d+),(\d+)$/, "$1.$2");
