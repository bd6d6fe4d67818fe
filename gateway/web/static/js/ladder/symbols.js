// Contacts, coils, and the lines that join them.

import { svg } from "../dom.js";
import { most, STUB, textOf, widthOf } from "./pen.js";
import { bitOf, conducts, through } from "./power.js";

/**
 * @import { Coil, Constant, Contact, Not, Operand, Path, Term } from "./nodes.js"
 * @import { Part } from "./pen.js"
 * @import { Power } from "./power.js"
 * @typedef {Part & {closed: Power}} Conductor
 */

/** @param {Term} term @returns {Power} */
export const closedIf = (term) => (reading) => conducts(term, reading);

/**
 * Two strokes, what stands between them, and a tag.
 * @param {Operand | Constant} operand
 * @param {Path} path
 * @param {{kind: "contact" | "coil", strokes: string, mark: string, label: string, closed: Power}} look
 * @returns {Conductor}
 */
function terminal(operand, path, { kind, strokes, mark, label, closed }) {
  const isCoil = kind === "coil";
  const width = Math.max(isCoil ? 132 : 88, widthOf(textOf(operand)) + 20);
  return {
    width,
    up: 32,
    down: 30,
    closed,
    draw(outer, x, y, power) {
      const [middle, gap] = [x + width / 2, isCoil ? 11 : 8];
      const box = { x: x + 3, y: y - 30, width: width - 6, height: 58 };
      const wire = { from: x, to: x + width, y, bottom: y + 30 };
      const spot = { kind, path, label: `${label} ${textOf(operand)}`, box, wire };
      const pen = outer.spot(spot, "tip" in operand ? operand.tip : undefined);
      pen.wire(`M${x} ${y}H${middle - gap}`, power);
      pen.wire(`M${middle + gap} ${y}H${x + width}`, isCoil ? null : through(power, closed));
      const body = pen.add("g.body", { transform: `translate(${middle} ${y})` });
      body.append(
        svg("rect", { x: -5.5, y: -8, width: 11, height: 16, rx: isCoil ? 5.5 : 0 }),
        svg("path", { d: strokes }),
        svg("text", { y: 4, "text-anchor": "middle" }, mark),
      );
      pen.lit(body, closed);
      pen.operand(operand, middle, y - 16, y + 23, "middle");
    },
  };
}

/** @param {Contact | Constant} term @param {Path} path */
export function contact(term, path) {
  const { negated, edge } = term.kind === "contact" ? term : { negated: false, edge: null };
  return terminal(term, path, {
    kind: "contact",
    strokes: "M-8 -10v20M8 -10v20",
    mark: `${negated ? "/" : ""}${edge ? { RISING: "P", FALLING: "N" }[edge] : ""}`,
    label: `${negated ? "negated " : ""}${edge ? `${edge.toLowerCase()} edge ` : ""}contact`,
    closed: closedIf(term),
  });
}

/** @param {Coil} term @param {Path} path */
export const coil = (term, path) =>
  terminal(term, path, {
    kind: "coil",
    strokes: "M-6 -10q-10 10 0 20M6 -10q10 10 0 20",
    mark: term.action.charAt(0),
    label: `${term.action.toLowerCase()} coil`.trim(),
    closed: (reading) => bitOf(term, reading),
  });

/** @param {Conductor[]} parts @param {Power} closed @returns {Conductor} */
export const series = (parts, closed) => ({
  width: parts.reduce((sum, part) => sum + part.width, 0),
  up: most(parts, (part) => part.up),
  down: most(parts, (part) => part.down),
  closed,
  draw(pen, x, y, power) {
    for (const part of parts) {
      part.draw(pen, x, y, power);
      [x, power] = [x + part.width, through(power, part.closed)];
    }
  },
});

/**
 * Branches. Those of coils have no `path`, and do not join again before the rail.
 * @param {Conductor[]} parts
 * @param {Power} closed
 * @param {Path} [path]
 * @returns {Conductor}
 */
export function parallel(parts, closed, path) {
  const inner = most(parts, (part) => part.width);
  const drops = [0];
  for (const [index, part] of parts.slice(1).entries())
    drops.push(drops[index] + parts[index].down + part.up);
  const [last, margin] = [parts.length - 1, path ? 2 * STUB : STUB];
  const [width, down] = [inner + (path ? 2 : 1) * margin, drops[last] + parts[last].down];
  return {
    width,
    up: parts[0].up,
    down,
    closed,
    draw(pen, x, y, power) {
      const [left, right, bottom] = [x + margin, x + margin + inner, y + drops[last]];
      pen.wire(`M${x} ${y}H${left}V${bottom}`, power);
      for (const [index, part] of parts.entries()) {
        const [level, end] = [y + drops[index], left + (path ? 0 : inner - part.width) + part.width];
        pen.wire(`M${left} ${level}H${end - part.width}`, power);
        part.draw(pen, end - part.width, level, power);
        if (path) pen.wire(`M${end} ${level}H${right}`, through(power, part.closed));
      }
      if (!path) return;
      const box = { x: right - 2, y: y - 10, width: 16, height: drops[last] + 20 };
      const wire = { from: x, to: x + width, y, bottom: y + down };
      pen
        .spot({ kind: "branches", path, label: `${parts.length} branches`, box, wire })
        .wire(`M${right} ${bottom}V${y}h${margin}`, through(power, closed));
    },
  };
}

/**
 * A group or a block in a frame, whose result is inverted where the wire leaves it.
 * @param {Not} term
 * @param {Conductor} inner
 * @param {Path} path
 * @returns {Conductor}
 */
export function inverted(term, inner, path) {
  const [width, closed] = [inner.width + 2 * STUB + 48, closedIf(term)];
  return {
    width,
    up: inner.up + 4,
    down: inner.down + 4,
    closed,
    draw(outer, x, y, power) {
      const edge = x + STUB + inner.width + STUB;
      const frame = { x: x + 5, y: y - inner.up - 2, width: edge - x - 5, height: inner.up + inner.down + 4 };
      outer.add("rect.frame", { ...frame, rx: 4 });
      outer.wire(`M${x} ${y}h${STUB}`, power);
      inner.draw(outer, x + STUB, y, power);
      outer.wire(`M${edge - STUB} ${y}H${edge}`, through(power, inner.closed));
      outer.wire(`M${edge + 36} ${y}H${x + width}`, through(power, closed));
      const box = { x: edge, y: y - 11, width: 36, height: 22 };
      const wire = { from: x, to: x + width, y, bottom: y + inner.down + 4 };
      outer
        .spot({ kind: "not", path, label: "NOT", box, wire })
        .add("text.title", { x: edge + 18, y: y + 4, "text-anchor": "middle" }, "NOT");
    },
  };
}
