// An instruction or a function block: a box with its pins.

import { isPlain, UNNAMED } from "./nodes.js";
import { most, STUB, textOf, widthOf } from "./pen.js";
import { rail, through } from "./power.js";
import { closedIf } from "./symbols.js";

/**
 * @import { Block, Constant, Contact, Path, Term } from "./nodes.js"
 * @import { Editing, Pen } from "./pen.js"
 * @import { Conductor } from "./symbols.js"
 * @typedef {object} Row One pin: its operand is either `written` beside it or drawn as its `feed`.
 * @property {string} name
 * @property {Path} [path]
 * @property {Contact | Constant} [written]
 * @property {Conductor} [feed]
 */

const PIN_ROW = 30;

/** @param {Row} row */
function textWidth({ written, path }) {
  if (!written) return path ? 44 : STUB;
  return Math.max(widthOf(textOf(written)), written.kind === "contact" ? 66 : 20) + 24;
}

/**
 * @param {Pen} pen of the box
 * @param {Row} row
 * @param {{edge: number, y: number, way: number, onWire: boolean, owner: string}} at `way` is -1 on the left
 */
function drawPin(pen, row, { edge, y, way, onWire, owner }) {
  const [inward, outward] = way < 0 ? ["start", "end"] : ["end", "start"];
  pen.add("text.pin", { x: edge - way * 6, y: y + 4, "text-anchor": inward }, row.name);
  if (row.feed || !row.path) return;
  const width = textWidth(row) - 12;
  const box = { x: way < 0 ? edge - width - 6 : edge + 6, y: y - 13, width, height: PIN_ROW - 1 };
  const label = `${owner} ${row.name}: ${row.written ? textOf(row.written) : "unused"}`;
  const own = pen.spot({ kind: "pin", path: row.path, label, box });
  if (!onWire) own.wire(`M${edge} ${y}h${way * 8}`);
  if (!row.written) return;
  const alone = !("address" in row.written && row.written.address);
  const [nameY, valueY] = onWire ? [-6, 15] : [alone ? 4 : 1, 13];
  own.operand(row.written, edge + way * 12, y + nameY, y + valueY, outward);
}

/**
 * A block inside a condition is `wired`: the rung goes on from its first output. The rung's wire enters at the
 * first input where that is a bit fed straight from the rail, and else above the pins.
 * @param {Block} term
 * @param {Path} path
 * @param {{atRail: boolean, wired: boolean, editing?: Editing}} how
 * @param {(term: Term, path: Path, atRail: boolean) => Conductor} partOf
 * @returns {Conductor}
 */
export function box(term, path, { atRail, wired, editing }, partOf) {
  const first = term.inputs[0]?.value;
  const firstType = editing ? editing.pin(term, "inputs", 0).type : first && "type" in first && first.type;
  const fed = atRail && first && (firstType === "BOOL" || !isPlain(first));

  /** @param {"inputs" | "outputs"} side @returns {Row[]} */
  const rowsOf = (side) =>
    term[side].map(({ name, value }, index) => {
      const at = [...path, side, index, "value"];
      if (value && (!isPlain(value) || (fed && side === "inputs" && index === 0)))
        return { name, feed: partOf(value, at, true) };
      if (!value && (!editing || (wired && side === "outputs" && index === 0))) return { name };
      if (!value && editing?.pin(term, side, index).optional) return { name, path: at };
      const written = /** @type {Contact | Constant} */ (value ?? { kind: "constant", text: UNNAMED });
      const known = written.kind === "contact" && editing?.operand(written);
      return { name, path: at, written: { ...written, ...known } };
    });

  /** @type {Row[]} */
  const left = [...(fed ? [] : [{ name: wired ? "" : "EN" }]), ...rowsOf("inputs")];
  /** @type {Row[]} */
  const right = [...(wired || fed ? [] : [{ name: "" }]), ...rowsOf("outputs")];
  const before = most(left, (row) => (row.feed ? row.feed.width + 2 * STUB : textWidth(row)));
  const after = most(right, textWidth) + (wired ? STUB : 0);
  const title = [term.name, term.detail, term.instance, term.data_type].filter(Boolean).join(" ");
  const names = most(left, (row) => widthOf(row.name)) + most(right, (row) => widthOf(row.name));
  const inside = Math.max(72, widthOf(title) + 20, names + 32);

  const levels = [0];
  for (let row = 1; row < Math.max(left.length, right.length); row++) {
    const underWire = row === 1 && wired && right[0].written ? 24 : 0;
    const above = Math.max(left[row - 1]?.feed?.down ?? 0, PIN_ROW / 2, underWire);
    levels.push(levels[row - 1] + above + (left[row]?.feed?.up ?? PIN_ROW / 2));
  }
  const lowest = levels[levels.length - 1];
  const down = Math.max(lowest + 26, ...left.map((pin, row) => levels[row] + (pin.feed?.down ?? 0)));
  const closed = closedIf(term);
  return {
    width: before + inside + after,
    up: Math.max(40, left[0].feed?.up ?? 0),
    down,
    closed,
    free: right[0]?.path ? 0 : before + inside,
    draw(outer, x, y, power) {
      const [from, to] = [x + before, x + before + inside];
      for (const [row, { feed }] of left.entries()) {
        if (!feed) continue;
        // Only the first input hangs on the rung's own wire. Others get a short rail of their own.
        const [start, level] = [row ? from - STUB - feed.width : x, y + levels[row]];
        if (row) outer.add("path.rail", { d: `M${start} ${level - 9}v18` });
        feed.draw(outer, start, level, rail);
        outer.wire(`M${start + feed.width} ${level}H${from}`, through(rail, feed.closed));
      }
      if (!fed) outer.wire(`M${x} ${y}H${from}`, power);
      if (wired) outer.wire(`M${to} ${y}h${after}`, through(power, closed));
      const frame = { x: from, y: y - 32, width: inside, height: lowest + 48 };
      const wire = { from: x, to: to + after, y, bottom: y + down };
      const spot = { path, label: `block ${title}`, box: frame, wire };
      const pen = outer.spot({ kind: "block", ...spot }, editing?.tip(term) ?? term.tip);
      pen.add("text.title", { x: from + inside / 2, y: y - 16, "text-anchor": "middle" }, title);
      for (const [row, pin] of left.entries())
        drawPin(pen, pin, { edge: from, y: y + levels[row], way: -1, onWire: false, owner: term.name });
      for (const [row, pin] of right.entries())
        drawPin(pen, pin, { edge: to, y: y + levels[row], way: 1, onWire: wired && !row, owner: term.name });
    },
  };
}
