// The rungs of the open block. Only those in sight are drawn, and only again when they have changed.

import { fill, h } from "../dom.js";
import { drawRung } from "../ladder/drawing.js";
import { getIn, isHeader, isRung } from "./model/document.js";

/**
 * @import { Drawing } from "../ladder/drawing.js"
 * @import { Path } from "../ladder/nodes.js"
 * @import { Spot } from "../ladder/pen.js"
 * @import { Item } from "./model/document.js"
 * @import { Cursor, Editor } from "./state.js"
 * @typedef {{item: Item, element: HTMLElement, index: number, number: number, drawing?: Drawing, stamp?: unknown[]}} Row
 */

const BESIDE_RUNGS = 72;
const NEIGHBOURS = 12;
const NARROWEST = 420;

/** @param {Path} a @param {Path} b */
export const samePath = (a, b) => a.length === b.length && a.every((key, index) => key === b[index]);
/** @param {Spot} spot */
const centreOf = ({ box, wire, kind }) => ({
  x: box.x + box.width / 2,
  y: kind === "block" ? box.y + 32 : (wire?.y ?? box.y + box.height / 2),
});

export class Canvas {
  /** @type {Row[]} */
  rows = [];
  /** @type {Set<Row>} */
  inSight = new Set();
  /** @type {WeakMap<Element, Row>} */
  #byElement = new WeakMap();
  #width = NARROWEST;
  zoom = 1;

  /** @param {Editor} editor */
  constructor(editor) {
    this.editor = editor;
    /** @type {HTMLElement} */
    this.list = h(".rungs");
    /** @type {HTMLElement} */
    this.end = h(".last", "Drop an element here, or click, for a new rung");
    /** @type {HTMLElement} */
    this.told = h(".unseen", { "aria-live": "polite" });
    const attributes = { tabindex: 0, role: "application", "aria-label": "Rungs. Press F1 for the keys" };
    /** @type {HTMLElement} */
    this.element = h(".canvas", attributes, this.list, this.end, this.told);
    this.observer = new IntersectionObserver((entries) => this.#see(entries), {
      root: this.element,
      rootMargin: "300px",
    });
    const sizes = new ResizeObserver(() => this.#repaint());
    sizes.observe(this.element);
    editor.on(["change", "screen"], () => this.#render());
    editor.on(["verdict"], () => this.#repaint());
    editor.on(["cursor"], () => this.follow());
    editor.signal.addEventListener("abort", () => {
      this.observer.disconnect();
      sizes.disconnect();
    });
  }

  /** @param {IntersectionObserverEntry[]} entries */
  #see(entries) {
    for (const { target, isIntersecting } of entries) {
      const row = this.#byElement.get(target);
      if (row && isIntersecting && target.isConnected) this.#paint(row, true);
      else if (row) this.inSight.delete(row);
    }
  }

  #render() {
    const spare = new Map(this.rows.map((row) => [row.item, row]));
    let number = 0;
    this.rows = this.editor.items.map((item, index) => {
      const row = spare.get(item) ?? this.#newRow(item);
      spare.delete(item);
      return Object.assign(row, { index, number: isRung(item) ? ++number : 0 });
    });
    // A rung that takes the place of one in sight is drawn at once, so that nothing jumps.
    const vacant = new Set(
      [...spare.values()].filter((row) => this.inSight.has(row)).map((row) => row.index),
    );
    for (const row of this.rows) if (!row.stamp && vacant.has(row.index)) this.inSight.add(row);
    for (const row of spare.values()) {
      this.observer.unobserve(row.element);
      this.inSight.delete(row);
      row.element.remove();
    }
    let next = this.list.firstElementChild;
    for (const { element } of this.rows) {
      if (element === next) next = element.nextElementSibling;
      else this.list.insertBefore(element, next);
    }
    for (const row of this.inSight) this.#paint(row);
  }

  /** @param {Item} item @returns {Row} */
  #newRow(item) {
    const element = document.createElement("div");
    const row = { item, element, index: 0, number: 0 };
    element.className = "row undrawn";
    element.hidden = Boolean(item.pins || isHeader(item));
    this.#byElement.set(element, row);
    this.observer.observe(element);
    return row;
  }

  #repaint() {
    if (this.element.clientWidth)
      this.#width = Math.max(NARROWEST, this.element.clientWidth / this.zoom - BESIDE_RUNGS);
    for (const row of this.inSight) this.#paint(row);
  }

  /** @param {number} zoom */
  setZoom(zoom) {
    this.zoom = zoom;
    this.list.style.zoom = String(zoom);
    this.#repaint();
  }

  /** @param {Row} row */
  #paint(row, seen = false) {
    const { editor } = this;
    const { item, element } = row;
    if (seen) this.inSight.add(row);
    const stamp = [editor.symbols, Math.floor(this.#width)];
    if (!element.querySelector("textarea") && !row.stamp?.every((one, index) => one === stamp[index])) {
      row.stamp = stamp;
      row.drawing = item.rung && drawRung(item.rung, Math.floor(this.#width), editor.editing(editor.file));
      const text = item.text ?? (item.call && item.written?.[2]);
      const comment =
        (item.comment || !(item.rung || text)) && h("p.comment", item.comment || "An empty comment");
      fill(
        element,
        h("span.number"),
        h(".body", comment, row.drawing?.element, text && h("pre", text), h(".faults")),
      );
      element.classList.remove("undrawn");
    }
    const label = row.number ? String(row.number) : "#";
    if (element.firstElementChild && element.firstElementChild.textContent !== label)
      element.firstElementChild.textContent = label;
    this.#mark(row);
  }

  /** @param {Row} row */
  #mark(row) {
    const { index, path, end = index, span } = this.editor.cursor;
    const problems = this.editor.problems.get(row.item) ?? [];
    const within = row.index >= Math.min(index, end) && row.index <= Math.max(index, end);
    row.element.classList.toggle("current", row.index === index);
    row.element.classList.toggle("chosen", within && !path.length);
    const worst = problems.some((one) => one.severity === "error") ? "error" : problems[0]?.severity;
    row.element.dataset.problem = worst ?? "";
    const ends = [Number(path.at(-1)), span ?? Number.NaN];
    for (const spot of row.drawing?.spots ?? []) {
      const term = Number(spot.path[path.length - 1]);
      const spanned =
        samePath(spot.path.slice(0, path.length - 1), path.slice(0, -1)) &&
        term >= Math.min(...ends) &&
        term <= Math.max(...ends);
      spot.element.classList.toggle("chosen", row.index === index && (spanned || samePath(spot.path, path)));
      spot.element.dataset.problem = problems.find((one) => samePath(one.path, spot.path))?.severity ?? "";
    }
    const told = problems.filter((one) => !one.message.includes("each ?"));
    const faults = row.element.querySelector(".faults");
    if (faults && faults.textContent !== told.map((one) => one.message).join(""))
      fill(
        faults,
        told.map((one) => h("p", { class: one.severity === "error" ? "fault" : "warning" }, one.message)),
      );
  }

  /** Shows where the cursor is, and scrolls there. */
  follow() {
    for (const row of this.inSight) this.#mark(row);
    const { index, end = index } = this.editor.cursor;
    const row = this.rows[end];
    if (!row || !this.element.isConnected) return;
    if (row.element.hidden) return void this.step(1, true);
    // Its neighbours too, or it would be pushed away as they get their true heights.
    for (const near of this.rows.slice(Math.max(0, end - NEIGHBOURS), end + NEIGHBOURS))
      if (!near.stamp) this.#paint(near);
    this.#paint(row, true);
    const spot = this.spot;
    const target = spot?.element.firstElementChild ?? row.element;
    if (row.element.offsetHeight * this.zoom < this.element.clientHeight)
      row.element.scrollIntoView({ block: "nearest" });
    if (spot) target.scrollIntoView({ block: "nearest", inline: "nearest" });
    this.told.textContent = `${row.number ? `Rung ${row.number}` : "Comment"}${spot ? `, ${spot.label}` : ""}`;
  }

  /** The one at the cursor. */
  get spot() {
    const { index, path } = this.editor.cursor;
    return this.rows[index]?.drawing?.spots.find((spot) => samePath(spot.path, path));
  }

  /** Where on the screen the cursor is. */
  get box() {
    const element =
      this.spot?.element.firstElementChild ?? this.rows[this.editor.cursor.index]?.element ?? this.end;
    return element.getBoundingClientRect();
  }

  /** @param {EventTarget | null} target @returns {Cursor | null} */
  cursorAt(target) {
    const element = /** @type {Element} */ (target);
    const row = this.#byElement.get(element.closest(".row") ?? element);
    const spot = row?.drawing?.spots.find((one) => one.element === element.closest(".spot"));
    return row ? { index: row.index, path: spot?.path ?? [] } : null;
  }

  /** To the next rung that way. @param {number} way @param {boolean} whole @param {boolean} extend */
  step(way, whole, extend = false) {
    const { index, end = index } = this.editor.cursor;
    let next = (extend ? end : index) + way;
    while (this.rows[next]?.element.hidden) next += way;
    const row = this.rows[next];
    if (!row) return;
    this.#paint(row, true);
    const [first] = whole ? [] : this.#ordered(row);
    this.editor.point(extend ? { index, end: next, path: [] } : { index: next, path: first?.path ?? [] });
  }

  /** Those on the rung's own line, from left to right. @param {Row} row */
  #ordered(row) {
    const spots = row.drawing?.spots ?? [];
    const top = Math.min(...spots.map((spot) => centreOf(spot).y));
    return spots.filter((spot) => centreOf(spot).y < top + 8).sort((a, b) => centreOf(a).x - centreOf(b).x);
  }

  /** @param {0 | -1} which the first element or the last */
  toEnd(which) {
    const { index } = this.editor.cursor;
    const spot = this.rows[index] && this.#ordered(this.rows[index]).at(which);
    if (spot) this.editor.point({ index, path: spot.path });
  }

  /** To the nearest element in that direction. @param {number} right @param {number} down */
  move(right, down) {
    const [{ index }, from] = [this.editor.cursor, this.spot && centreOf(this.spot)];
    if (!from) return down ? this.step(down, true) : right > 0 ? this.toEnd(0) : undefined;
    const scored = (this.rows[index].drawing?.spots ?? []).flatMap((spot) => {
      const [x, y] = [centreOf(spot).x - from.x, centreOf(spot).y - from.y];
      const [ahead, aside] = right ? [x * right, Math.abs(y)] : [y * down, Math.abs(x)];
      return ahead > 8 && (right || aside < 140) ? { spot, distance: ahead + aside * (right ? 12 : 2) } : [];
    });
    const [best] = scored.sort((a, b) => a.distance - b.distance);
    if (best) this.editor.point({ index, path: best.spot.path });
    else if (down) this.step(down, false);
    else if (right < 0) this.editor.point({ index, path: [] });
  }

  /** Chooses one more term of the series, or one fewer. @param {number} way */
  widen(way) {
    const { cursor, item } = this.editor;
    const group = cursor.path.at(-2) === "terms" && getIn(item?.rung, cursor.path.slice(0, -2));
    const span = (cursor.span ?? Number(cursor.path.at(-1))) + way;
    if (group?.kind === "series" && group.terms[span]) this.editor.point({ ...cursor, span });
  }
}
