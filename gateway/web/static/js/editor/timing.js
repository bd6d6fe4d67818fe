// The watched tags over time: a bit as two levels, a number as a stepped line.

import { h, svg } from "../dom.js";
import { valueText } from "../words.js";

/** @typedef {[number, number | boolean][]} Changes each with its time in milliseconds */

const [LEFT, RIGHT, LANE, AXIS] = [150, 84, 26, 20];
const STEPS = [20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 3e4, 6e4, 12e4, 3e5, 6e5, 18e5, 36e5, 108e5, 216e5];

/** @param {number} milliseconds */
export function clockText(milliseconds) {
  const seconds = milliseconds / 1000;
  if (seconds < 60) return `${seconds.toFixed(2)} s`;
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${hours ? `${hours} h ` : ""}${minutes} min ${(seconds % 60).toFixed(hours ? 0 : 1)} s`;
}

/** @param {Record<string, Changes>} changes @param {number} now @param {number} span @param {number} width */
export function timingChart(changes, now, span, width) {
  const lanes = Object.entries(changes);
  if (!lanes.length) return h("p.quiet", "Tick a tag's box in the list of values to chart it.");
  const [start, height] = [Math.max(0, now - span), lanes.length * LANE + AXIS];
  /** @param {number} time */
  const x = (time) => LEFT + (Math.max(0, time - start) / span) * (width - LEFT - RIGHT);
  const step = STEPS.find((one) => span / one <= (width - LEFT - RIGHT) / 90) ?? span;
  const marks = [];
  for (let time = Math.ceil(start / step) * step; time <= start + span; time += step) {
    const label = clockText(time)
      .replace(/\.0+ s$/, " s")
      .replace(/(?<=min) 0 s$/, "");
    marks.push(
      svg("path.mark", { d: `M${x(time)} ${AXIS - 4}V${height}` }),
      svg("text.time", { x: x(time), y: 11 }, label),
    );
  }
  const drawn = lanes.map(([name, points], lane) => {
    const [base, values] = [AXIS + (lane + 1) * LANE - 5, points.map(([, value]) => Number(value) || 0)];
    const isBit = typeof points[0][1] === "boolean";
    const [low, high] = isBit ? [0, 1] : [Math.min(...values), Math.max(...values)];
    /** @param {number} value */
    const y = (value) => base - ((value - low) / (high - low || 1)) * (LANE - 10);
    const line = `M${x(points[0][0])} ${y(values[0])}${points.map(([time], n) => `H${x(time)}V${y(values[n])}`).join("")}H${x(now)}`;
    return svg(
      "g",
      { "data-tag": name },
      svg("text", { x: 0, y: base - 3 }, name.slice(0, 20)),
      isBit && svg("path.area", { d: `${line}V${base}H${x(points[0][0])}z` }),
      svg("path.trace", { d: line }),
      svg("text.now", { x: width - RIGHT + 10, y: base - 3 }, valueText(points[points.length - 1][1])),
    );
  });
  return svg(
    "svg.timing",
    { width, height, role: "img", "aria-label": `Timing chart of ${Object.keys(changes).join(", ")}` },
    marks,
    drawn,
  );
}
