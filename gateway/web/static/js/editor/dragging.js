// Drag and drop, from the palette and within the block. Markers show where the element can go.

import { h } from "../dom.js";
import { getIn } from "./model/document.js";
import { pinAt } from "./model/rungs.js";

/**
 * @import { Coil, Term } from "../ladder/nodes.js"
 * @import { Canvas, Row } from "./canvas.js"
 * @import { Place } from "./tools.js"
 * @typedef {{place: Place, x: number, y: number, marker?: HTMLElement}} Zone
 */

const STARTS_AFTER = 6; // pixels
const REACH = 90;
const SCROLL_EDGE = 28;

/** In the rung's own units. @param {Canvas} canvas @param {Row} row @param {Term | Coil} part @returns {Generator<Zone>} */
function* zonesIn(canvas, { drawing, item: { rung }, index }, part) {
  const isBit =
    part.kind !== undefined && (part.kind !== "block" || canvas.editor.instructionOf(part)?.gives_bit);
  for (const { kind, path, box, wire } of rung ? (drawing?.spots ?? []) : []) {
    const centre = { x: box.x + box.width / 2, y: box.y + box.height / 2 };
    const pin = rung && kind === "pin" && pinAt(rung, path);
    if (kind === "coil" && (part.kind === undefined || part.kind === "block"))
      yield {
        place: { index, path, where: "below" },
        ...centre,
        y: part.kind ? centre.y : box.y + box.height,
      };
    else if (!isBit) continue;
    else if (
      kind === "wire" ||
      (pin && pin.side === "inputs" && canvas.editor.pinOf(pin.block, pin.side, pin.index).type === "BOOL")
    )
      yield { place: { index, path, where: "after" }, ...centre };
    else if (wire && kind !== "coil" && !(kind === "block" && path[0] === "block" && path.length === 1)) {
      // Before a block that is fed from the rail, its own first input has the place. After a neighbour, that has.
      const follows = Number(path.at(-1)) > 0 && getIn(rung, path.slice(0, -2))?.kind === "series";
      if (!follows && (kind !== "block" || box.x - wire.from < 110))
        yield { place: { index, path, where: "before" }, x: wire.from + 10, y: wire.y };
      yield { place: { index, path, where: "after" }, x: wire.to - 10, y: wire.y };
      if (kind !== "branches") yield { place: { index, path, where: "below" }, x: centre.x, y: wire.bottom };
    }
  }
}

/** On the screen. @param {Canvas} canvas @param {Term | Coil} part @returns {Zone[]} */
function zonesOf(canvas, part) {
  const zones = [...canvas.inSight].flatMap((row) => {
    const frame = row.drawing?.element.getBoundingClientRect();
    if (!frame?.width) return [];
    const found = [...zonesIn(canvas, row, part)];
    return found.map(({ place, x, y }) => ({
      place,
      x: frame.left + x * canvas.zoom,
      y: frame.top + y * canvas.zoom,
    }));
  });
  const [last, sight] = [canvas.end, canvas.element].map((element) => element.getBoundingClientRect());
  const fresh = { index: canvas.rows.length, path: [], where: /** @type {const} */ ("after"), fresh: true };
  zones.push({ place: fresh, x: last.left + 24, y: last.top + last.height / 2 });
  return zones.filter(({ x, y }) => x > sight.left && x < sight.right && y > sight.top && y < sight.bottom);
}

/**
 * Call it on `pointerdown`. Nothing happens unless the pointer then moves.
 * @param {PointerEvent} start
 * @param {Canvas} canvas
 * @param {Term | Coil} part
 * @param {string} label
 * @param {(place: Place) => unknown} drop
 */
export function drag(start, canvas, part, label, drop) {
  if (
    start.button !== 0 ||
    start.pointerType === "touch" ||
    canvas.editor.monitor ||
    !canvas.element.isConnected
  )
    return;
  const [ending, layer, ghost] = [new AbortController(), h(".dragging"), h(".ghost", label)];
  let [zones, chosen] = [/** @type {Zone[]} */ ([]), /** @type {Zone | undefined} */ (undefined)];

  function mark() {
    zones = zonesOf(canvas, part);
    for (const zone of zones) {
      const marker = h(".zone", { "data-where": zone.place.where });
      Object.assign(marker.style, { left: `${zone.x}px`, top: `${zone.y}px` });
      zone.marker = marker;
    }
    layer.replaceChildren(...zones.map((zone) => zone.marker), ghost);
  }

  /** @param {PointerEvent} event */
  function move({ clientX: x, clientY: y }) {
    if (!layer.isConnected) {
      if (Math.hypot(x - start.clientX, y - start.clientY) < STARTS_AFTER) return;
      document.body.append(layer);
      mark();
    }
    const [sight, last] = [canvas.element, canvas.end].map((element) => element.getBoundingClientRect());
    const inside = x > sight.left && x < sight.right && y > sight.top && y < sight.bottom;
    if (inside && Math.min(y - sight.top, sight.bottom - y) < SCROLL_EDGE)
      canvas.element.scrollBy(0, y - sight.top < SCROLL_EDGE ? -12 : 12);
    /** @param {Zone} zone */
    const distance = (zone) =>
      zone.place.fresh && y > last.top
        ? 0
        : Math.hypot((zone.x - x) / (zones.length > 12 ? 1 : 3), zone.y - y);
    chosen = inside
      ? zones.filter((zone) => distance(zone) < REACH).sort((a, b) => distance(a) - distance(b))[0]
      : undefined;
    for (const zone of zones) zone.marker?.classList.toggle("chosen", zone === chosen);
    Object.assign(ghost.style, { left: `${x + 14}px`, top: `${y + 14}px` });
  }

  /** @param {boolean} dropped */
  function end(dropped) {
    const place = dropped && chosen?.place;
    // The click that ends a drag is no click.
    if (layer.isConnected)
      addEventListener("click", (event) => event.stopPropagation(), {
        capture: true,
        once: true,
        signal: AbortSignal.timeout(50),
      });
    ending.abort();
    layer.remove();
    if (place) canvas.editor.attempt(() => drop(place));
  }

  const options = { signal: ending.signal };
  addEventListener("pointermove", move, options);
  addEventListener("pointerup", () => end(true), options);
  addEventListener("pointercancel", () => end(false), options);
  addEventListener("keydown", (event) => event.key === "Escape" && end(false), { ...options, capture: true });
  canvas.element.addEventListener("scroll", () => layer.isConnected && mark(), options);
}
