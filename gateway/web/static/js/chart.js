// Values over time. Each sample holds until the next, and the line breaks where a value was not known.

import { h, svg } from "./dom.js";
import { toneOf } from "./states.js";
import { dayText, hourText, timeText, valueText } from "./words.js";

const [HEIGHT, TOP, BOTTOM, LEFT, RIGHT] = [150, 8, 22, 52, 8];
const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [1, 2, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080].map(
  (minutes) => minutes * MINUTE,
);
const KNOWN = ["good", "uncertain"];

/** Round values that enclose the range. */
function levels(low, high) {
  if (low === high) [low, high] = low === 0 ? [0, 1] : [low - Math.abs(low) / 2, high + Math.abs(high) / 2];
  const power = 10 ** Math.floor(Math.log10((high - low) / 3));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => (high - low) / size <= 4);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function frame({ since, until, width }, height, label, draw) {
  const x = (time) =>
    LEFT +
    ((Math.max(since, Math.min(until, new Date(time))) - since) / (until - since)) * (width - LEFT - RIGHT);
  const step = TIME_STEPS.find((size) => (until - since) / size <= width / 80) ?? TIME_STEPS.at(-1);
  const shift = new Date(since).getTimezoneOffset() * MINUTE;
  const ticks = [];
  for (let time = Math.ceil((since - shift) / step) * step + shift; time < until; time += step) {
    if (x(time) > width - 24) continue;
    const text = step >= DAY ? dayText(time + DAY / 2) : hourText(time);
    ticks.push(
      svg("path.grid", { d: `M${x(time)} ${height - BOTTOM}v4` }),
      svg("text", { x: x(time), y: height - 5, "text-anchor": "middle" }, text),
    );
  }
  return svg(
    "svg.chart",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    ticks,
    draw(x),
  );
}

/** `period` is {since, until, width}. */
export function lineChart(samples, period, { name, unit = "", scale = 1 }) {
  const points = samples.map((sample, index) => {
    const known = KNOWN.includes(sample.quality) && ["number", "boolean"].includes(typeof sample.value);
    const [value, low, high] = [sample.value, sample.min, sample.max].map(
      (one) => (one ?? sample.value) * scale,
    );
    return known && { from: sample.time, to: samples[index + 1]?.time ?? period.until, value, low, high };
  });
  const known = points.filter(Boolean);
  if (!known.length) return h("p.quiet.blank-chart", "No numbers were recorded in this time.");
  const [low, high] = [
    Math.min(...known.map((point) => point.low)),
    Math.max(...known.map((point) => point.high)),
  ];
  const marks = samples.some((sample) => typeof sample.value === "boolean") ? [0, 1] : levels(low, high);
  const y = (value) =>
    HEIGHT - BOTTOM - ((value - marks[0]) / (marks.at(-1) - marks[0])) * (HEIGHT - BOTTOM - TOP);
  const amount = (value) => `${valueText(value)} ${unit}`.trim();

  return frame(period, HEIGHT, `${name}: from ${amount(low)} to ${amount(high)}`, (x) => {
    const stroke = (point, index) =>
      point && `${points[index - 1] ? "V" : `M${x(point.from)} `}${y(point.value)}H${x(point.to)}`;
    const box = (point) => ({ x: x(point.from), width: Math.max(1, x(point.to) - x(point.from)) });
    const spread = (point) =>
      svg("rect.spread", { ...box(point), y: y(point.high), height: y(point.low) - y(point.high) });
    const reading = (point) =>
      svg(
        "rect.reading",
        { ...box(point), y: TOP, height: HEIGHT - BOTTOM - TOP },
        svg("title", `${amount(point.value)} at ${timeText(point.from)}`),
      );
    return [
      marks.map((mark) => [
        svg("path.grid", { d: `M${LEFT} ${y(mark)}H${period.width - RIGHT}` }),
        svg("text", { x: LEFT - 8, y: y(mark) + 4, "text-anchor": "end" }, valueText(mark)),
      ]),
      known.filter((point) => point.low < point.high).map(spread),
      svg("path.line", { d: points.map(stroke).filter(Boolean).join("") }),
      known.map(reading),
    ];
  });
}

/** Online is the upper level and offline the lower, so the chart reads without its colour. */
export function availabilityChart(spans, period, label) {
  const rows = { online: 8, deploying: 48, offline: 88 };
  const names = { online: "Online", deploying: "Deploy", offline: "Offline" };
  return frame(period, HEIGHT, label, (x) => [
    Object.entries(rows).map(([state, y]) => [
      svg("rect.track", { x: LEFT, y, width: period.width - LEFT - RIGHT, height: 32 }),
      svg("text", { x: LEFT - 8, y: y + 20, "text-anchor": "end" }, names[state]),
    ]),
    spans
      .filter((span) => span.state in rows)
      .map(({ state, start, end }) => {
        const width = Math.max(2, x(end) - x(start));
        const place = { x: x(end) - width, y: rows[state], width, height: 32, class: toneOf(state) };
        return svg("rect.span", place, svg("title", `${state} from ${timeText(start)} to ${timeText(end)}`));
      }),
  ]);
}
