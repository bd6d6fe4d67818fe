// A compiled program's blocks, read-only. Rungs are drawn as they come into sight.

import { h, patch } from "../dom.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { capital, counted } from "../words.js";
import { drawRung } from "./drawing.js";
import { operandsOf, spelledAddress } from "./nodes.js";

/**
 * @import { Drawing } from "./drawing.js"
 * @import { LadderBlock, Operand, Rung } from "./nodes.js"
 * @import { Bit, Reading } from "./power.js"
 * @typedef {{rung: Rung, block: number, index: number, row: HTMLElement, drawing?: Drawing}} Row
 * @typedef {object} Picture One moment of the whole program.
 * @property {(block: number) => Bit} running
 * @property {(row: Row) => Omit<Reading, "running"> | null} reading
 */

const DRAWN_AT_ONCE = 40;

export class Listing extends EventTarget {
  /** @type {Set<Row>} */
  inSight = new Set();
  /** @type {Picture | null} */
  #picture = null;
  /** @type {(operand: Operand) => boolean} */
  #wanted = () => false;
  #width;

  /** It fires `sight` when other rungs come into sight. @param {LadderBlock[]} blocks @param {number} width @param {AbortSignal} signal */
  constructor(blocks, width, signal) {
    super();
    this.#width = width;
    this.blocks = blocks.map((block, number) => this.#card(block, number));
    this.rows = this.blocks.flatMap((block) => block.rows);
    /** @type {HTMLElement} */
    this.element = h(
      ".stack",
      this.blocks.map((block) => block.card),
    );
    const byElement = new Map(this.rows.map((row) => [/** @type {Element} */ (row.row), row]));
    const observer = new IntersectionObserver(
      (entries) => {
        for (const { target, isIntersecting } of entries) {
          const row = /** @type {Row} */ (byElement.get(target));
          if (isIntersecting) this.inSight.add(row);
          else if (!this.inSight.delete(row)) continue;
          this.#paint(row, isIntersecting);
        }
        this.dispatchEvent(new Event("sight"));
      },
      /** @type {IntersectionObserverInit} */ ({ rootMargin: "400px", scrollMargin: "400px" }),
    );
    for (const row of this.rows) observer.observe(row.row);
    for (const row of this.rows.slice(0, DRAWN_AT_ONCE)) this.#paint(row, false);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  /** @param {LadderBlock} block @param {number} number */
  #card(block, number) {
    /** @type {Row[]} */
    const rows = block.rungs.map((rung, index) => {
      const body = h("div", rung.comment && h("p", rung.comment));
      return { rung, block: number, index, row: h("li.undrawn", h("span.number", index + 1), body) };
    });
    const items = rows.map(({ row }) => row);
    const list = rows.length ? h("ol.ladder", items) : ui.empty("This block has no rungs");
    const title = block.kind === "block" ? block.name : `Function block ${block.name}`;
    const called = h("span.quiet");
    return { ...block, rows, called, card: ui.card(title, list, [called, ui.quiet(capital(block.heading))]) };
  }

  /** @param {Row} row @param {boolean} live */
  #paint(row, live) {
    if (!row.drawing) {
      row.drawing = drawRung(row.rung, this.#width);
      row.row.lastElementChild?.append(h(".scrolls", row.drawing.element));
      row.row.classList.remove("undrawn");
      this.#mark(row);
    }
    const reading = live && this.#picture?.reading(row);
    row.drawing.show(reading ? { ...reading, running: this.#picture?.running(row.block) ?? null } : null);
  }

  /** @param {Row} row */
  #mark(row) {
    for (const { operand, element } of row.drawing?.names ?? [])
      element.classList.toggle("found", this.#wanted(operand));
  }

  /** @param {Picture | null} picture @param {Iterable<Row>} rows */
  show(picture, rows = this.inSight) {
    this.#picture = picture;
    for (const row of rows) this.#paint(row, true);
    for (const [number, { called, card }] of this.blocks.entries()) {
      const skipped = picture?.running(number) === false;
      card.classList.toggle("skipped", skipped);
      patch(called, skipped && badge("stop", "Not running now"));
    }
  }

  /** Hides the rungs that do not name the tag. A whole name or address wins over parts of others. @param {string} text */
  search(text) {
    const wanted = (spelledAddress(text) ?? text).trim().toLowerCase();
    /** @param {Operand} operand */
    const spellings = (operand) => [operand.name, operand.address ?? ""].map((one) => one.toLowerCase());
    const operands = this.rows.map((row) => (wanted ? operandsOf(row.rung) : []));
    const exact = operands.flat().some((operand) => spellings(operand).includes(wanted));
    this.#wanted = (operand) =>
      Boolean(wanted) && spellings(operand).some((one) => (exact ? one === wanted : one.includes(wanted)));
    for (const [index, row] of this.rows.entries()) {
      row.row.hidden = Boolean(wanted) && !operands[index].some(this.#wanted);
      this.#mark(row);
    }
    for (const { card, rows, conditions } of this.blocks)
      card.hidden = Boolean(wanted) && rows.every(({ row }) => row.hidden) && !conditions.some(this.#wanted);
    const all = counted(this.rows.length, "rung");
    return wanted ? `${this.rows.filter(({ row }) => !row.hidden).length} of ${all}` : all;
  }
}
