// What has power. A bit is true, false, or null where it cannot be told.

import { isPlain } from "./nodes.js";

/**
 * @import { Block, Constant, Contact, Operand, Term } from "./nodes.js"
 * @typedef {boolean | null} Bit
 * @typedef {number | boolean | null} Value
 * @typedef {object} Reading What is known of one rung, from a unit or from the simulation.
 * @property {Bit} running whether the rung is run at all
 * @property {(operand: Operand) => Value} value
 * @property {(term: Block | Contact) => Bit | undefined} [result] of a block or an edge, where it is known
 * @property {(operand: Operand) => boolean} [forced]
 * @typedef {(reading: Reading) => Bit} Power
 */

/** @type {Record<string, (a: number, b: number) => boolean>} */
const COMPARISONS = {
  GT: (a, b) => a > b,
  GE: (a, b) => a >= b,
  LT: (a, b) => a < b,
  LE: (a, b) => a <= b,
  EQ: (a, b) => a === b,
  NE: (a, b) => a !== b,
};

/** @type {Power} */
export const rail = (reading) => reading.running;
/** @param {Bit} bit */
export const inverse = (bit) => (bit === null ? null : !bit);
/** @param {Bit[]} bits */
export const all = (bits) => (bits.includes(false) ? false : bits.includes(null) ? null : true);
/** @param {Bit[]} bits */
export const any = (bits) => inverse(all(bits.map(inverse)));
/** @param {Power} power @param {Power} closed @returns {Power} */
export const through = (power, closed) => (reading) => all([power(reading), closed(reading)]);

/** @param {Operand | Constant} operand @param {Reading} reading */
const read = (operand, reading) => ("text" in operand ? Number(operand.text) : reading.value(operand));

/** @param {Operand | Constant} operand @param {Reading} reading */
export function bitOf(operand, reading) {
  const value = read(operand, reading);
  return value === null ? null : Boolean(value);
}

/** @param {Contact} contact @param {Reading} reading */
function contactResult(contact, reading) {
  const bit = bitOf(contact, reading);
  if (!contact.edge) return bit;
  // An edge lasts one scan. A reading from a unit can only show that there is none.
  return reading.result?.(contact) ?? (bit === (contact.edge === "FALLING") ? false : null);
}

/** A timer's own bit cannot be read from a unit unless it has a tag. @param {Block} block @param {Reading} reading */
function blockResult(block, reading) {
  const [known, output] = [reading.result?.(block), block.result ?? block.outputs[0]?.value];
  if (known !== undefined) return known;
  if (output) return conducts(output, reading);
  const inputs = block.inputs.flatMap((pin) => pin.value ?? []);
  if (block.name === "NOT" && inputs.length === 1) return inverse(conducts(inputs[0], reading));
  const test = !block.user && COMPARISONS[block.name];
  if (!test || inputs.length !== 2 || !inputs.every(isPlain)) return null;
  const operands = /** @type {(Contact | Constant)[]} */ (inputs);
  const values = operands.map((operand) => read(operand, reading));
  const real = operands.some((operand) => "type" in operand && operand.type === "REAL");
  const [a, b] = values.map((value) => (real ? Math.fround(Number(value)) : Number(value)));
  return values.includes(null) ? null : test(a, b);
}

/** Whether a term lets power through. @param {Term} term @param {Reading} reading @returns {Bit} */
export function conducts(term, reading) {
  switch (term.kind) {
    case "constant":
      return bitOf(term, reading);
    case "contact":
      return term.negated ? inverse(contactResult(term, reading)) : contactResult(term, reading);
    case "not":
      return inverse(conducts(term.term, reading));
    case "block":
      return blockResult(term, reading);
    default:
      return (term.kind === "series" ? all : any)(term.terms.map((one) => conducts(one, reading)));
  }
}
