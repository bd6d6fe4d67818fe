// The edits of one rung. Each gives a new rung, in which the parts that were not touched are the same objects.

import { partsOf, UNNAMED } from "../../ladder/nodes.js";
import { getIn, setIn } from "./document.js";

/**
 * @import { Block, Coil, Contact, Group, Path, Rung, Term } from "../../ladder/nodes.js"
 * @import { Instruction, PinSpec } from "./document.js"
 * @typedef {(block: Block, side: "inputs" | "outputs", index: number) => PinSpec} PinOf
 * @typedef {object} Target Where something goes.
 * @property {Path} path
 * @property {"before" | "after" | "below"} where
 * @property {number} [span] the other end, where several terms of one series are chosen
 */

/** @param {string} name @param {Partial<Contact>} [more] @returns {Contact} */
export const newContact = (name = UNNAMED, more) => ({
  kind: "contact",
  name,
  negated: false,
  edge: null,
  ...more,
});
/** @param {Coil["action"]} action @returns {Coil} */
export const newCoil = (action = "") => ({ name: UNNAMED, action });
/** @returns {Rung} */
export const newRung = () => ({ condition: null, coils: [newCoil()], block: null });
/** @param {Term | Coil | null | undefined} part */
export const isUnnamed = (part) => Boolean(part && "name" in part && part.name === UNNAMED);

/** @param {Instruction} instruction @returns {Block} */
export function newBlock({ name, user = false, inputs, outputs }) {
  /** @param {PinSpec[]} specs */
  const pins = (specs) =>
    specs.map((pin) => ({ name: pin.name, value: pin.optional && !user ? null : newContact() }));
  return {
    kind: "block",
    name,
    user,
    instance: null,
    data_type: null,
    inputs: pins(inputs),
    outputs: pins(outputs),
  };
}

/** @param {Rung} rung @param {Term | Coil} part */
export const pathOf = (rung, part) => [...partsOf(rung)].find(([one]) => one === part)?.[1];

/** The block and the pin, if the path ends at one. @param {Rung} rung @param {Path} path */
export function pinAt(rung, path) {
  if (path.at(-1) !== "value") return null;
  const [side, index] = /** @type {["inputs" | "outputs", number]} */ (path.slice(-3));
  return { block: /** @type {Block} */ (getIn(rung, path.slice(0, -3))), side, index };
}

/** @template T @param {T[]} a @param {T[]} b */
const alike = (a, b) => a.length === b.length && a.every((one, index) => one === b[index]);

/**
 * Closes the gaps that an edit leaves: no group of one, none within its own kind, and a ? at each pin that needs one.
 * @param {Term | null} term
 * @param {PinOf} pinOf
 * @param {boolean} wired
 * @returns {Term | null}
 */
function tidied(term, pinOf, wired = true) {
  if (!term || term.kind === "contact" || term.kind === "constant") return term;
  if (term.kind === "not") {
    const inner = tidied(term.term, pinOf);
    if (inner?.kind === "contact") return { ...inner, negated: !inner.negated };
    return inner?.kind === "not"
      ? inner.term
      : inner === term.term
        ? term
        : inner && { ...term, term: inner };
  }
  if (term.kind === "block") {
    const [inputs, outputs] = /** @type {const} */ (["inputs", "outputs"]).map((side) =>
      term[side].map((pin, index) => {
        const spare = pinOf(term, side, index).optional || (wired && side === "outputs" && index === 0);
        const value = tidied(pin.value, pinOf) ?? (spare ? null : newContact());
        return value === pin.value ? pin : { ...pin, value };
      }),
    );
    return alike(inputs, term.inputs) && alike(outputs, term.outputs) ? term : { ...term, inputs, outputs };
  }
  const terms = term.terms.flatMap((one) => {
    const kept = tidied(one, pinOf);
    return kept?.kind === term.kind ? kept.terms : (kept ?? []);
  });
  return terms.length < 2 ? (terms[0] ?? null) : alike(terms, term.terms) ? term : { ...term, terms };
}

/** @param {Rung} rung @param {Path} path @param {Term | Coil | null} part @param {PinOf} pinOf @returns {Rung} */
export function put(rung, path, part, pinOf) {
  /** @type {Rung} */
  const changed = setIn(rung, path, part);
  const block = /** @type {Block | null} */ (tidied(changed.block, pinOf, false));
  const coils = changed.coils.filter(Boolean);
  return {
    condition: tidied(changed.condition, pinOf),
    block,
    coils: coils.length || block ? coils : [newCoil()],
  };
}

/** The series that a term stands in, and the stretch of it that is chosen. @param {Rung} rung @param {Path} path @param {number} [span] */
function stretchAt(rung, path, span) {
  const parent = path.at(-2) === "terms" && getIn(rung, path.slice(0, -2));
  if (parent?.kind !== "series") {
    const alone = /** @type {Term | null} */ (getIn(rung, path));
    return { home: path, before: [], chosen: alone ? [alone] : [], after: [] };
  }
  const [terms, at] = [/** @type {Group} */ (parent).terms, Number(path.at(-1))];
  const [from, to] = [Math.min(at, span ?? at), Math.max(at, span ?? at) + 1];
  return {
    home: path.slice(0, -2),
    before: terms.slice(0, from),
    chosen: terms.slice(from, to),
    after: terms.slice(to),
  };
}

/** @param {Term[]} terms @returns {Group} */
const inSeries = (terms) => ({ kind: "series", terms });

/** @param {Rung} rung @param {Path} path @param {number} [span] @returns {Term | Coil | null} */
export function chosenPart(rung, path, span) {
  const { chosen } = stretchAt(rung, path, span);
  return chosen.length > 1 ? inSeries(chosen) : (chosen[0] ?? null);
}

/** The nearest place that takes a bit: a coil stands for the end of the condition. @param {Rung} rung @param {Target} target @param {PinOf} pinOf @returns {Target} */
function forBits(rung, target, pinOf) {
  const pin = pinAt(rung, target.path);
  if (pin && (pin.side === "outputs" || pinOf(pin.block, pin.side, pin.index).type !== "BOOL"))
    return forBits(rung, { ...target, path: target.path.slice(0, -3) }, pinOf);
  if (pin || target.path[0] === "condition" || target.path.length > 2) return target;
  return { path: ["condition"], where: target.where === "below" ? "below" : "after" };
}

/**
 * Puts a term in series or in parallel. A timer or the like takes what stands before it as its first input.
 * @param {Rung} rung
 * @param {Target} wanted
 * @param {Term} term
 * @param {PinOf} pinOf
 * @returns {{rung: Rung, path: Path}}
 */
export function insertTerm(rung, wanted, term, pinOf) {
  const { path, where, span } = forBits(rung, wanted, pinOf);
  const { home, before, chosen, after } = stretchAt(rung, path, span);
  const kept = pinAt(rung, path) && where !== "below" ? chosen.filter((one) => !isUnnamed(one)) : chosen;
  let [left, right] = where === "before" ? [before, [...kept, ...after]] : [[...before, ...kept], after];
  if (term.kind === "block") {
    term = setIn(
      term,
      ["outputs", 0, "value"],
      isUnnamed(term.outputs[0].value) ? null : term.outputs[0].value,
    );
    const block = /** @type {Block} */ (term);
    if (
      where !== "below" &&
      left.length &&
      isUnnamed(block.inputs[0].value) &&
      pinOf(block, "inputs", 0).type === "BOOL"
    )
      [term, left] = [setIn(block, ["inputs", 0, "value"], inSeries(left)), []];
  }
  const placed = /** @type {Term} */ (tidied(term, pinOf));
  const terms =
    where === "below"
      ? [...before, /** @type {Group} */ ({ kind: "parallel", terms: [inSeries(kept), placed] }), ...after]
      : [...left, placed, ...right];
  const changed = put(rung, home, inSeries(terms), pinOf);
  const last = "terms" in placed ? placed.terms[placed.terms.length - 1] : placed;
  return { rung: changed, path: pathOf(changed, placed) ?? pathOf(changed, last) ?? [] };
}

/** Whether the rung drives nothing yet. @param {Rung} rung */
export const isOpen = (rung) => !rung.block && rung.coils.every(isUnnamed);

/** It takes the place of a coil that has no tag yet. @param {Rung} rung @param {Path} near @param {Coil} coil */
export function insertCoil(rung, near, coil) {
  if (rung.block) throw new Error("this rung runs an instruction, so it can have no coil. Add another rung");
  const spare = rung.coils.findIndex(isUnnamed);
  const index = spare >= 0 ? spare : near[0] === "coils" ? Number(near[1]) + 1 : rung.coils.length;
  return {
    rung: { ...rung, coils: rung.coils.toSpliced(index, spare >= 0 ? 1 : 0, coil) },
    path: ["coils", index],
  };
}

/** The block as what the rung drives: the condition is its enable. @param {Rung} rung @param {Block} block @param {PinOf} pinOf */
export const withAction = (rung, block, pinOf) => put({ ...rung, coils: [] }, ["block"], block, pinOf);

/** A block leaves behind what fed it, and a NOT what it inverted. @param {Rung} rung @param {Path} path @param {PinOf} pinOf @param {number} [span] */
export function remove(rung, path, pinOf, span) {
  if (path[0] === "coils" || path.length === 1) {
    const whole = getIn(rung, path);
    if (path[0] !== "condition" || !whole) return put(rung, path, null, pinOf);
  }
  const { home, before, chosen, after } = stretchAt(rung, path, span);
  const [only] = chosen.length === 1 ? chosen : [];
  const feed =
    only?.kind === "block" && pinOf(only, "inputs", 0).type === "BOOL" ? only.inputs[0].value : null;
  const left = only?.kind === "not" ? only.term : isUnnamed(feed) ? null : feed;
  return put(rung, home, inSeries([...before, ...(left ? [left] : []), ...after]), pinOf);
}

/** Takes a part out with all that it holds. @param {Rung} rung @param {Path} path @param {PinOf} pinOf @param {number} [span] */
export function cutOut(rung, path, pinOf, span) {
  if (path[0] === "coils" || path.length === 1) return put(rung, path, null, pinOf);
  const { home, before, after } = stretchAt(rung, path, span);
  return put(rung, home, inSeries([...before, ...after]), pinOf);
}

/** @param {Rung} rung @param {Path} path @param {PinOf} pinOf @param {number} [span] */
export function negate(rung, path, pinOf, span) {
  const { home, before, chosen, after } = stretchAt(rung, path, span);
  if (path[0] === "coils") throw new Error("the PLC has no negated coil. Negate the condition instead");
  if (!chosen.length || pinAt(rung, path)?.side === "outputs" || (path[0] === "block" && path.length === 1))
    throw new Error("only a contact, a branch or a block in the condition can be negated");
  return put(rung, home, inSeries([...before, { kind: "not", term: inSeries(chosen) }, ...after]), pinOf);
}

/** The rung with each operand passed through `rename`. @param {Rung} rung @param {(name: string) => string} rename @param {boolean} blocks names of function blocks instead */
export function renamed(rung, rename, blocks = false) {
  for (const [part, path] of [...partsOf(rung)]) {
    const fits = "name" in part && (part.kind === "block" ? blocks && part.user : !blocks);
    if (fits && rename(part.name) !== part.name) rung = setIn(rung, [...path, "name"], rename(part.name));
  }
  return rung;
}
