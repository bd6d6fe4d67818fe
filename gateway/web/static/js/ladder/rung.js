// Lays one rung out and draws it.
//
// A part of a rung is {width, up, down, value, draw}. `up` and `down` are its height above and below its wire.
// `value` is a function of the unit's values that gives true, false, or null where they cannot tell.
// `draw(pen, x, y, power)` draws it with its wire entering at x, y, where `power` is such a function too.

import { svg } from "../dom.js";
import { valueText } from "../words.js";

const CHARACTER = 7.3; // the width of one, in the drawing's fixed-width font
const RAIL = 6;
const PIN_ROW = 30;
const STUB = 12;
const COMPARISONS = {
  GT: (a, b) => a > b,
  GE: (a, b) => a >= b,
  LT: (a, b) => a < b,
  LE: (a, b) => a <= b,
  EQ: (a, b) => a === b,
  NE: (a, b) => a !== b,
};

const always = () => true;
const unknown = () => null;
const inverse = (bit) => (bit === null ? null : !bit);
const all = (bits) => (bits.includes(false) ? false : bits.includes(null) ? null : true);
const any = (bits) => inverse(all(bits.map(inverse)));
const through = (power, part) => (values) => all([power(values), part.value(values)]);
const widthOf = (text) => text.length * CHARACTER;
const most = (items, size) => Math.max(0, ...items.map(size));
const isPlain = (term) =>
  term.kind === "constant" || (term.kind === "contact" && !term.negated && !term.edge);

const read = (operand, values) =>
  operand.kind === "constant"
    ? Number(operand.text)
    : ((operand.address ? values.get(operand.name) : null) ?? null);
const bitOf = (operand) => (values) =>
  read(operand, values) === null ? null : Boolean(read(operand, values));

class Pen {
  constructor(parent, updates = [], operands = []) {
    Object.assign(this, { parent, updates, operands });
  }

  add(selector, attributes, text) {
    return this.parent.appendChild(svg(selector, attributes, text));
  }

  /** A pen for what belongs to one contact, coil or block, and shows its tool-tip. */
  symbol(kind, label, tip) {
    const attributes = tip && {
      tabindex: 0,
      role: "img",
      "aria-label": label,
      "data-tip": tip,
      "data-kind": kind,
    };
    return new Pen(this.add("g.symbol", attributes || {}), this.updates, this.operands);
  }

  lit(element, power) {
    this.updates.push((values) =>
      element.setAttribute("data-on", values ? (power(values) ?? "unknown") : ""),
    );
  }

  /** Without `power`, a line that never changes. */
  wire(d, power) {
    const wire = this.add("path.wire", { d });
    if (power) this.lit(wire, power);
  }

  /** A tag's name, and under it its address, or its value while the page is live. */
  operand(operand, x, nameY, valueY, anchor) {
    const name = this.add("text.name", { x, y: nameY, "text-anchor": anchor }, operand.name ?? operand.text);
    if (!operand.name) return;
    this.operands.push({ ...operand, element: name });
    const address = operand.address === operand.name ? "" : operand.address;
    const below = this.add("text.address", { x, y: valueY, "text-anchor": anchor }, address);
    if (!operand.address) return;
    this.updates.push((values) => {
      below.textContent = values ? valueText(read(operand, values)) : address;
      below.classList.toggle("value", Boolean(values));
    });
  }
}

/** A contact or a coil: two strokes, what stands between them, and its tag. */
function terminal(operand, kind, { strokes, mark, label, value }) {
  const width = Math.max(kind === "coil" ? 132 : 76, widthOf(operand.name ?? operand.text) + 20);
  return {
    width,
    up: 32,
    down: 30,
    value,
    draw(outer, x, y, power) {
      const [pen, middle] = [outer.symbol(kind, `${label} ${operand.name}`, operand.tip), x + width / 2];
      const gap = kind === "coil" ? 11 : 8;
      pen.add("rect.target", { x: x + 3, y: y - 30, width: width - 6, height: 58, rx: 4 });
      pen.wire(`M${x} ${y}H${middle - gap}`, power);
      pen.wire(`M${middle + gap} ${y}H${x + width}`, kind === "coil" ? null : through(power, this));
      const body = pen.add("g.body", { transform: `translate(${middle} ${y})` });
      body.append(svg("rect", { x: -5.5, y: -8, width: 11, height: 16, rx: kind === "coil" ? 5.5 : 0 }));
      body.append(svg("path", { d: strokes }), svg("text", { y: 4, "text-anchor": "middle" }, mark));
      pen.lit(body, value);
      pen.operand(operand, middle, y - 16, y + 23, "middle");
    },
  };
}

function contact(term) {
  const bit = bitOf(term);
  // An edge lasts one scan. A reading can only show that there is none.
  const level = term.edge ? (values) => (bit(values) === (term.edge === "FALLING") ? false : null) : bit;
  return terminal(term, "contact", {
    strokes: "M-8 -10v20M8 -10v20",
    mark: `${term.negated ? "/" : ""}${{ RISING: "P", FALLING: "N" }[term.edge] ?? ""}`,
    label: `${term.negated ? "negated " : ""}${term.edge ? `${term.edge.toLowerCase()} edge ` : ""}contact`,
    value: term.negated ? (values) => inverse(level(values)) : level,
  });
}

const coil = (term) =>
  terminal(term, "coil", {
    strokes: "M-6 -10q-10 10 0 20M6 -10q10 10 0 20",
    mark: term.action.charAt(0),
    label: `${term.action.toLowerCase()} coil`.trim(),
    value: bitOf(term),
  });

const series = (parts) => ({
  width: parts.reduce((sum, part) => sum + part.width, 0),
  up: most(parts, (part) => part.up),
  down: most(parts, (part) => part.down),
  value: (values) => all(parts.map((part) => part.value(values))),
  draw(pen, x, y, power) {
    for (const part of parts) {
      part.draw(pen, x, y, power);
      [x, power] = [x + part.width, through(power, part)];
    }
  },
});

/** Branches. Coils are `open`: they do not join again before the rail. */
function parallel(parts, open = false) {
  const inner = most(parts, (part) => part.width);
  const drops = [0];
  for (const [index, part] of parts.slice(1).entries())
    drops.push(drops[index] + parts[index].down + part.up);
  return {
    width: inner + (open ? 1 : 2) * STUB,
    up: parts[0].up,
    down: drops.at(-1) + parts.at(-1).down,
    value: (values) => any(parts.map((part) => part.value(values))),
    draw(pen, x, y, power) {
      const [left, right, bottom] = [x + STUB, x + STUB + inner, y + drops.at(-1)];
      pen.wire(`M${x} ${y}H${left}V${bottom}`, power);
      for (const [index, part] of parts.entries()) {
        const [level, spare] = [y + drops[index], (inner - part.width) / 2];
        pen.wire(`M${left} ${level}h${spare}`, power);
        part.draw(pen, left + spare, level, power);
        pen.wire(`M${right - spare} ${level}H${right}`, open ? null : through(power, part));
      }
      if (!open) pen.wire(`M${right} ${bottom}V${y}h${STUB}`, through(power, this));
    },
  };
}

/** What a block inside a condition gives. A timer's own bit cannot be read from a unit unless it has a tag. */
function resultOf(term, inputs) {
  const [output, test] = [term.result ?? term.outputs[0]?.value, !term.user && COMPARISONS[term.name]];
  if (output) return bitOf(output);
  if (term.name === "NOT" && inputs[0]?.part) return (values) => inverse(inputs[0].part.value(values));
  if (!test || inputs.length !== 2 || !inputs.every((pin) => isPlain(pin.value))) return unknown;
  return (values) => {
    const operands = inputs.map((pin) => read(pin.value, values));
    return operands.includes(null) ? null : test(...operands.map(Number));
  };
}

/**
 * A box with its pins. A block inside a condition is `wired`: the rung goes on from its first output.
 * The rung's wire enters at the first input where that is a bit fed straight from the rail, and else above the pins.
 */
function block(term, { atRail, wired }) {
  const first = term.inputs[0]?.value;
  const fed = atRail && first && (first.type === "BOOL" || !isPlain(first));
  const inputs = term.inputs.map((pin, index) => {
    const drawn = (fed && index === 0) || !isPlain(pin.value);
    return { ...pin, part: drawn && part(pin.value, true) };
  });
  const left = fed ? inputs : [{ name: wired ? "" : "EN" }, ...inputs];
  const right = wired ? term.outputs : [{ name: "" }, ...term.outputs].slice(fed ? 1 : 0);
  const textWidth = (pin) =>
    pin.value ? Math.max(widthOf(pin.value.name ?? pin.value.text), pin.value.name ? 66 : 0) + 24 : STUB;
  const before = most(left, (pin) => (pin.part ? pin.part.width + 2 * STUB : textWidth(pin)));
  const after = most(right, textWidth) + (wired ? STUB : 0);
  const title = term.detail ? `${term.name} ${term.detail}` : term.name;
  const names = most(left, (pin) => widthOf(pin.name)) + most(right, (pin) => widthOf(pin.name));
  const inside = Math.max(72, widthOf(title) + 20, names + 32);

  const rows = [0];
  for (let row = 1; row < Math.max(left.length, right.length); row++) {
    const above = Math.max(
      left[row - 1]?.part?.down ?? 0,
      PIN_ROW / 2,
      row === 1 && wired && right[0].value ? 24 : 0,
    );
    rows.push(rows[row - 1] + above + (left[row]?.part?.up ?? PIN_ROW / 2));
  }
  return {
    width: before + inside + after,
    up: Math.max(40, left[0].part?.up ?? 0),
    down: Math.max(rows.at(-1) + 26, ...left.map((pin, row) => rows[row] + (pin.part?.down ?? 0))),
    value: wired ? resultOf(term, inputs) : unknown,
    free: !right[0]?.value && before + inside, // from here on, nothing stands on the rung's line
    draw(outer, x, y, power) {
      const [from, to] = [x + before, x + before + inside];
      for (const [row, { part: feed }] of left.entries()) {
        if (!feed) continue;
        // Only the first input hangs on the rung's own wire. Others get a short rail of their own.
        const [start, level] = [row ? from - STUB - feed.width : x, y + rows[row]];
        if (row) outer.add("path.rail", { d: `M${start} ${level - 9}v18` });
        feed.draw(outer, start, level, always);
        outer.wire(`M${start + feed.width} ${level}H${from}`, feed.value);
      }
      if (!fed) outer.wire(`M${x} ${y}H${from}`, power);
      if (wired) outer.wire(`M${to} ${y}h${after}`, through(power, this));
      const pen = outer.symbol("block", `block ${title}`, term.tip);
      pen.add("rect.box", { x: from, y: y - 32, width: inside, height: rows.at(-1) + 48, rx: 3 });
      pen.add("text.title", { x: from + inside / 2, y: y - 16, "text-anchor": "middle" }, title);
      for (const [pins, edge, way] of [
        [left, from, -1],
        [right, to, 1],
      ]) {
        const [inward, outward] = way < 0 ? ["start", "end"] : ["end", "start"];
        for (const [row, pin] of pins.entries()) {
          const level = y + rows[row];
          pen.add("text.pin", { x: edge - way * 6, y: level + 4, "text-anchor": inward }, pin.name);
          if (!pin.value || pin.part) continue;
          const [onWire, alone] = [wired && way > 0 && row === 0, !pin.value.address];
          if (!onWire) pen.wire(`M${edge} ${level}h${way * 8}`);
          const [nameY, valueY] = onWire ? [-6, 15] : [alone ? 4 : 1, 13];
          pen.operand(pin.value, edge + way * 12, level + nameY, level + valueY, outward);
        }
      }
    },
  };
}

/** The inverse of a group as a ladder has it, with each contact negated. Null if it holds more than contacts. */
function negated(term) {
  if (term.kind === "contact") return { ...term, negated: !term.negated };
  const terms = term.terms?.map(negated);
  return terms?.every(Boolean) ? { kind: term.kind === "series" ? "parallel" : "series", terms } : null;
}

const inverter = (term) => ({
  kind: "block",
  name: "NOT",
  inputs: [{ name: "IN", value: term }],
  outputs: [{ name: "OUT" }],
});

/** A block that always runs and gives a bit, such as a timer, is drawn driving that bit's coil. */
function withCoil(rung) {
  const [first, ...others] = rung.block?.outputs ?? [];
  if (rung.condition || first?.value.type !== "BOOL" || rung.block.name === "UNPACK") return rung;
  const condition = { ...rung.block, result: first.value, outputs: [{ name: first.name }, ...others] };
  return { ...rung, condition, block: null, coils: [{ ...first.value, action: "" }] };
}

function part(term, atRail) {
  switch (term.kind) {
    case "series":
      return series(term.terms.map((one, index) => part(one, atRail && index === 0)));
    case "parallel":
      return parallel(term.terms.map((one) => part(one, atRail)));
    case "not":
      return part(negated(term.term) ?? inverter(term.term), atRail);
    case "block":
      return block(term, { atRail, wired: true });
    default:
      return contact(term);
  }
}

/** The drawing, its operands, and `show(values)`, which takes a Map by tag name, or null for none. */
export function drawRung(written, leastWidth) {
  const rung = withCoil(written);
  const condition = series(rung.condition ? [part(rung.condition, true)] : []);
  const action = rung.block
    ? block(rung.block, { atRail: !rung.condition })
    : parallel(rung.coils.map(coil), true);
  const width = Math.ceil(Math.max(leastWidth, condition.width + action.width + 2 * RAIL + 2 * STUB));
  const y = Math.max(condition.up, action.up) + 2;
  const height = y + Math.max(condition.down, action.down) + 4;
  const element = svg("svg.rung", {
    width,
    height,
    viewBox: `0 0 ${width} ${height}`,
    role: "group",
    "aria-label": rung.text,
  });
  const pen = new Pen(element);
  // A block that nothing enables stands at the left rail, where its inputs may come from.
  const start = rung.block && !rung.condition ? RAIL + STUB : width - RAIL - action.width;
  pen.add("path.rail", { d: `M${RAIL} 0V${height}M${width - RAIL} 0V${height}` });
  pen.wire(`M${RAIL} ${y}h${STUB}`, always);
  condition.draw(pen, RAIL + STUB, y, always);
  pen.wire(`M${RAIL + STUB + condition.width} ${y}H${start}`, condition.value);
  action.draw(pen, start, y, condition.value);
  if (action.free) pen.wire(`M${start + action.free} ${y}H${width - RAIL}`);
  return {
    element,
    operands: pen.operands,
    show: (values) => pen.updates.forEach((update) => update(values)),
  };
}
