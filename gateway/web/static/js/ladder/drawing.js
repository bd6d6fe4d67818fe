// Lays one rung out and draws it: for the program page, the editor, the simulation and the diff.

import { svg } from "../dom.js";
import { box } from "./box.js";
import { Pen, STUB } from "./pen.js";
import { rail, through } from "./power.js";
import { closedIf, coil, contact, inverted, parallel, series } from "./symbols.js";

/**
 * @import { Path, Rung, Term } from "./nodes.js"
 * @import { Editing, Sheet } from "./pen.js"
 * @import { Reading } from "./power.js"
 * @import { Conductor } from "./symbols.js"
 * @typedef {ReturnType<typeof drawRung>} Drawing
 */

const RAIL = 6;
const BARE_WIRE = 88; // the least that is left to point at, in a rung without a condition

/**
 * The inverse of a group as a ladder has it, with each contact negated. Null if it holds more than contacts.
 * @param {Term} term
 * @returns {Term | null}
 */
function negated(term) {
  if (term.kind === "contact") return { ...term, negated: !term.negated };
  if (!("terms" in term)) return null;
  const terms = term.terms.flatMap((one) => negated(one) ?? []);
  return terms.length < term.terms.length
    ? null
    : { kind: term.kind === "series" ? "parallel" : "series", terms };
}

/** A block that always runs and gives a bit, such as a timer, drives that bit's coil. @param {Rung} rung @returns {Rung} */
export function withCoil(rung) {
  const [first, ...others] = rung.block?.outputs ?? [];
  const result = first?.value;
  if (!rung.block || rung.condition || rung.block.name === "UNPACK") return rung;
  if (result?.kind !== "contact" || result.type !== "BOOL") return rung;
  const condition = { ...rung.block, result, outputs: [{ name: first.name, value: null }, ...others] };
  return { ...rung, condition, block: null, coils: [{ ...result, kind: undefined, action: "" }] };
}

/** @param {Rung} rung @param {Editing} [editing] */
function measured(rung, editing) {
  /** @param {Term} term @param {Path} path @param {boolean} atRail @returns {Conductor} */
  function partOf(term, path, atRail) {
    switch (term.kind) {
      case "contact":
        return contact({ ...term, ...editing?.operand(term) }, path);
      case "constant":
        return contact(term, path);
      case "block":
        return box(term, path, { atRail, wired: true, editing }, partOf);
      case "not": {
        const plain = !editing && negated(term.term);
        const inside = [...path, "term"];
        return plain
          ? partOf(plain, inside, atRail)
          : inverted(term, partOf(term.term, inside, atRail), path);
      }
      default: {
        const each = term.kind === "parallel";
        const parts = term.terms.map((one, n) => partOf(one, [...path, "terms", n], atRail && (each || !n)));
        return each ? parallel(parts, closedIf(term), path) : series(parts, closedIf(term));
      }
    }
  }

  const coils = rung.coils.map((one, index) => coil({ ...one, ...editing?.operand(one) }, ["coils", index]));
  const how = { atRail: !rung.condition && !editing, wired: false, editing };
  return {
    condition: rung.condition ? partOf(rung.condition, ["condition"], true) : series([], () => true),
    action: rung.block ? box(rung.block, ["block"], how, partOf) : parallel(coils, () => null),
  };
}

/**
 * @param {Rung} written
 * @param {number} leastWidth
 * @param {Editing} [editing] draws the rung exactly as it is written, with its unused pins
 */
export function drawRung(written, leastWidth, editing) {
  const rung = editing ? written : withCoil(written);
  const { condition, action } = measured(rung, editing);
  const taken = Math.max(condition.width, editing ? BARE_WIRE : 0) + action.width;
  const width = Math.ceil(Math.max(leastWidth, taken + 2 * RAIL + 2 * STUB));
  const y = Math.max(condition.up, action.up) + 2;
  const height = y + Math.max(condition.down, action.down) + 4;
  const size = { width, height, viewBox: `0 0 ${width} ${height}` };
  /** @type {SVGSVGElement} */
  const element = svg("svg.rung", { ...size, role: "group", "aria-label": rung.text });
  /** @type {Sheet} */
  const sheet = { updates: [], names: [], spots: [] };
  const [pen, powered] = [new Pen(element, sheet), through(rail, condition.closed)];
  // A block that nothing enables stands at the left rail, where its inputs may come from.
  const start = rung.block && !rung.condition && !editing ? RAIL + STUB : width - RAIL - action.width;
  const end = RAIL + STUB + condition.width;
  pen.add("path.rail", { d: `M${RAIL} 0V${height}M${width - RAIL} 0V${height}` });
  pen.wire(`M${RAIL} ${y}h${STUB}`, rail);
  condition.draw(pen, RAIL + STUB, y, rail);
  if (editing && !rung.condition) {
    const bare = { x: end, y: y - 14, width: BARE_WIRE - 6, height: 28 };
    pen.spot({ kind: "wire", path: ["condition"], label: "no condition", box: bare });
  }
  pen.wire(`M${end} ${y}H${start}`, powered);
  action.draw(pen, start, y, powered);
  if (action.free) pen.wire(`M${start + action.free} ${y}H${width - RAIL}`);
  if (!editing)
    for (const symbol of element.querySelectorAll(".symbol")) symbol.setAttribute("tabindex", "0");
  return {
    element,
    names: sheet.names,
    spots: sheet.spots,
    /** @param {Reading | null} reading */
    show(reading) {
      for (const update of sheet.updates) update(reading);
    },
  };
}
