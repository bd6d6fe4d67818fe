// Puts lines and texts into a rung's drawing, and remembers what is where and what changes with the values.

import { svg } from "../dom.js";
import { valueText } from "../words.js";
import { UNNAMED } from "./nodes.js";

/**
 * @import { Block, Coil, Constant, Operand, Path, Term } from "./nodes.js"
 * @import { Power, Reading } from "./power.js"
 * @typedef {{x: number, y: number, width: number, height: number}} Box
 * @typedef {object} Spot Something that can be pointed at.
 * @property {"contact" | "coil" | "block" | "pin" | "branches" | "not" | "wire"} kind
 * @property {Path} path
 * @property {string} label
 * @property {Box} box
 * @property {SVGElement} element
 * @property {{from: number, to: number, y: number, bottom: number}} [wire] where it stands in a line of power
 * @typedef {object} Editing What the editor knows of operands and pins, which its rungs do not say.
 * @property {(operand: Operand) => Operand} operand
 * @property {(block: Block) => string} tip
 * @property {(block: Block, side: "inputs" | "outputs", index: number) => {type: string | null, optional: boolean}} pin
 * @typedef {object} Sheet
 * @property {((reading: Reading | null) => void)[]} updates
 * @property {{operand: Operand, element: SVGElement}[]} names
 * @property {Spot[]} spots
 * @typedef {object} Part A piece of a rung that has been measured.
 * @property {number} width
 * @property {number} up its height above its wire
 * @property {number} down
 * @property {number} [free] from here on, nothing of it stands on the rung's line
 * @property {(pen: Pen, x: number, y: number, power: Power) => void} draw its wire enters at x, y
 */

const CHARACTER = 7.3; // the width of one, in the drawing's fixed-width font
export const STUB = 12;

/** @param {string} text */
export const widthOf = (text) => text.length * CHARACTER;
/** @param {Operand | Constant} operand */
export const textOf = (operand) => ("text" in operand ? operand.text : operand.name);
/** @template T @param {T[]} items @param {(item: T) => number} size */
export const most = (items, size) => Math.max(0, ...items.map(size));

export class Pen {
  /** @param {SVGElement} parent @param {Sheet} sheet */
  constructor(parent, sheet) {
    this.parent = parent;
    this.sheet = sheet;
  }

  /** @param {string} selector @param {object} attributes @param {string} [text] @returns {SVGElement} */
  add(selector, attributes, text) {
    return this.parent.appendChild(svg(selector, attributes, text));
  }

  /**
   * A pen for what belongs to one spot.
   * @param {Omit<Spot, "element">} spot
   * @param {string} [tip]
   */
  spot(spot, tip) {
    const told = tip && { role: "img", "aria-label": spot.label, "data-tip": tip };
    const element = this.add(tip ? "g.symbol.spot" : "g.spot", { ...told, "data-kind": spot.kind });
    this.sheet.spots.push({ ...spot, element });
    const pen = new Pen(element, this.sheet);
    pen.add(spot.kind === "block" ? "rect.box" : "rect.target", { ...spot.box, rx: 4 });
    return pen;
  }

  /** @param {SVGElement} element @param {Power} power */
  lit(element, power) {
    this.sheet.updates.push((reading) =>
      element.setAttribute("data-on", reading ? String(power(reading) ?? "unknown") : ""),
    );
  }

  /** Without `power`, a line that never changes. @param {string} d @param {Power | null} [power] */
  wire(d, power) {
    const wire = this.add("path.wire", { d });
    if (power) this.lit(wire, power);
  }

  /**
   * A tag's name, and under it its address, or its value while there is a reading.
   * @param {Operand | Constant} operand
   * @param {number} x
   * @param {number} nameY
   * @param {number} valueY
   * @param {string} anchor
   */
  operand(operand, x, nameY, valueY, anchor) {
    const text = textOf(operand);
    const at = { x, "text-anchor": anchor };
    const element = this.add(text === UNNAMED ? "text.name.unnamed" : "text.name", { ...at, y: nameY }, text);
    if ("text" in operand) return;
    this.sheet.names.push({ operand, element });
    if (!operand.address) return;
    const address = operand.address === operand.name ? "" : operand.address;
    const below = this.add("text.address", { ...at, y: valueY }, address);
    this.sheet.updates.push((reading) => {
      const forced = Boolean(reading?.forced?.(operand));
      const shown = reading ? `${valueText(reading.value(operand))}${forced ? " forced" : ""}` : address;
      if (below.textContent !== shown) below.textContent = shown;
      below.classList.toggle("value", Boolean(reading));
      below.classList.toggle("forced", forced);
    });
  }
}
