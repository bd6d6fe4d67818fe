// A unit's scan time, availability and recorded tags.

import { get, path } from "../api.js";
import { availabilityChart, lineChart } from "../chart.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import * as ui from "../widgets.js";
import { counted, valueText } from "../words.js";

const PERIODS = [
  [15, "15 minutes"],
  [60, "Hour"],
  [1440, "Day"],
  [10_080, "Week"],
  [43_200, "30 days"],
];
const INTERVAL = 10_000;
const POINTS = 240;
const MOST_CHARTS = 6;
const SHARED_ROW = 900; // two charts stand side by side from this width

const figure = (title, note, chart) =>
  h("figure", { "data-key": `=${title}` }, h("figcaption", h("b", title), ui.quiet(note)), chart);

export function chartsCard(view, name) {
  const route = path`/units/${name}`;
  const [body, footer] = [h(".charts"), h("div")];
  const minutes = () => Number(view.query.minutes) || 60;

  async function load() {
    const until = Math.round(live.now());
    const times = { since: new Date(until - minutes() * 60_000).toISOString() };
    const samples = (tag) => get(`${route}/history`, { tag, points: POINTS, ...times });
    const [scans, availability, values] = await Promise.all([
      samples("scan_time"),
      get(`${route}/availability`, times),
      get(`${route}/values`),
    ]);
    const recorded = values.filter((value) => value.recorded);
    const [shown, pager] = ui.paged(recorded, view.query.charts, MOST_CHARTS, (charts) => set({ charts }));
    const series = await Promise.all(shown.map((value) => samples(value.name)));

    const room = body.clientWidth || document.querySelector("main").clientWidth;
    // A young history fills the width, down to two minutes.
    const starts = [scans, ...series].flatMap((found) => found[0]?.time ?? []);
    starts.push(...availability.spans.filter((span) => span.state !== "unknown").map((span) => span.start));
    const since = Math.max(Date.parse(times.since), Math.min(until - 120_000, ...starts.map(Date.parse)));
    const period = { since, until, width: room < SHARED_ROW ? room : room / 2 - 12 };
    const share = availability.availability;
    const uptime =
      share === null
        ? "not known"
        : `${Math.floor(share * 10_000) / 100}% online, ${counted(availability.outages, "outage")}`;
    const now = (value) =>
      value.quality === "good" ? `now ${valueText(value.value)} ${value.unit}` : value.quality;
    body.classList.toggle("two", room >= SHARED_ROW);
    patch(
      body,
      figure("Scan time", "ms", lineChart(scans, period, { name: "Scan time", unit: "ms", scale: 1000 })),
      figure("Availability", uptime, availabilityChart(availability.spans, period, uptime)),
      shown.map((value, index) => figure(value.name, now(value), lineChart(series[index], period, value))),
    );
    patch(
      footer,
      pager,
      !recorded.length &&
        h(
          "p.quiet",
          "No tag of this unit is recorded. ",
          h("code", "xmgw tag add --record"),
          " gives one a chart.",
        ),
    );
  }

  function set(changes) {
    view.remember(changes);
    reload();
  }

  const reload = view.every(INTERVAL, load);
  const periods = ui.select(PERIODS, minutes(), {
    onchange: (event) => set({ minutes: event.target.value }),
  });
  return ui.card("Charts", [body, footer], h("label.inline", "The last", periods));
}
