// The parts of a rung, as compiler/ladder/nodes.py gives them, and how to go through them.

/**
 * @typedef {{name: string, address?: string, type?: string, tip?: string, read?: string, probe?: number}} Operand
 * @typedef {Operand & {kind: "contact", negated: boolean, edge: "RISING" | "FALLING" | null}} Contact
 * @typedef {Operand & {kind?: undefined, action: "" | "SET" | "RESET"}} Coil
 * @typedef {{kind: "constant", text: string}} Constant
 * @typedef {{kind: "not", term: Term}} Not
 * @typedef {{kind: "series" | "parallel", terms: Term[]}} Group
 * @typedef {{name: string, value: Term | null}} Pin
 * @typedef {object} Block
 * @property {"block"} kind
 * @property {string} name
 * @property {boolean} user
 * @property {Pin[]} inputs
 * @property {Pin[]} outputs
 * @property {string | null} [detail]
 * @property {string | null} [instance]
 * @property {string | null} [data_type]
 * @property {string} [tip]
 * @property {number} [probe]
 * @property {Contact} [result] the tag of its first output, where that is drawn as a coil
 * @typedef {Contact | Constant | Not | Group | Block} Term
 * @typedef {{condition: Term | null, coils: Coil[], block: Block | null, comment?: string, text?: string}} Rung
 * @typedef {(string | number)[]} Path the keys that lead from a rung to one of its parts
 * @typedef {{name: string, kind: string, heading: string, conditions: Contact[], rungs: Rung[]}} LadderBlock
 */

/** The name of an operand that has not been chosen yet. No tag can have it. */
export const UNNAMED = "?";

/** Whether it is written at a pin, and not drawn. @param {Term} term */
export const isPlain = (term) =>
  term.kind === "constant" || (term.kind === "contact" && !term.negated && !term.edge);

/**
 * @param {Term | null} term
 * @param {Path} path
 * @returns {Generator<[Term, Path]>}
 */
function* within(term, path) {
  if (!term) return;
  yield [term, path];
  if (term.kind === "not") yield* within(term.term, [...path, "term"]);
  else if (term.kind === "block") {
    for (const side of /** @type {const} */ (["inputs", "outputs"])) {
      for (const [index, pin] of term[side].entries())
        yield* within(pin.value, [...path, side, index, "value"]);
    }
  } else if ("terms" in term) {
    for (const [index, one] of term.terms.entries()) yield* within(one, [...path, "terms", index]);
  }
}

/**
 * Every term and coil, outermost first.
 * @param {Rung} rung
 * @returns {Generator<[Term | Coil, Path]>}
 */
export function* partsOf(rung) {
  yield* within(rung.condition, ["condition"]);
  yield* within(rung.block, ["block"]);
  for (const [index, coil] of rung.coils.entries()) yield [coil, ["coils", index]];
}

/** @param {Term | Coil} part @returns {part is Contact | Coil} */
export const isOperand = (part) => part.kind === "contact" || part.kind === undefined;

/** @param {Rung} rung */
export const operandsOf = (rung) => [...partsOf(rung)].map(([part]) => part).filter(isOperand);

export const ADDRESS = /^([A-Z]\d{1,2}):(\d+)(?:\.(\d+))?$/i;

/** `w4:1` as `W4:001`. Null for what is no address. @param {string} text */
export function spelledAddress(text) {
  const [, area, number, bit] = text.trim().match(ADDRESS) ?? [];
  if (!area) return null;
  return `${area.toUpperCase()}:${String(Number(number)).padStart(3, "0")}${bit ? `.${String(Number(bit)).padStart(2, "0")}` : ""}`;
}
