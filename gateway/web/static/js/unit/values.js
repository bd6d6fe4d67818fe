// A unit's I/O lamps and its watch list, which share one read a second.

import { get, path } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { obstacleOf, readTags } from "../reading.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { capital, grouped, revisionText, secondText, sentence, valueText } from "../words.js";
import { watchList } from "./watch_list.js";

const INTERVAL = 1000;

function lamp(channel, result) {
  const value = result?.value ?? null;
  const digital = channel.type === "BOOL";
  const on = value === null ? "unknown" : digital && String(Boolean(value));
  return h(
    "li.lamp",
    { title: `${channel.tag ?? channel.label}, ${channel.address}` },
    h(
      "b",
      { "data-on": on, class: !digital && "analog" },
      valueText(digital && value !== null ? Boolean(value) : value),
    ),
    h(
      "div",
      h("span", channel.tag ?? channel.label),
      h("small", `${channel.tag ? channel.label : channel.address} ${channel.mode}`),
    ),
  );
}

function moduleView(module, unit, results) {
  const faults = unit.faults.filter((fault) =>
    fault.code.startsWith(`${module.place === "on board" ? "onboard" : module.place.replace(" ", "_")}_`),
  );
  const sides = grouped(module.channels, (channel) => channel.address.slice(0, 2));
  return h(
    ".module",
    h(
      "h3",
      capital(module.place),
      ui.quiet(module.name),
      faults.map((fault) => badge(fault.severity, capital(fault.message.split(": ").at(-1)))),
    ),
    [...sides.values()].map((channels) =>
      h(
        "ul.lamps",
        channels.map((channel) => lamp(channel, results.get(channel.address))),
      ),
    ),
  );
}

/** Modules that the unit reports beyond those of its baseline. Their channels are not known. */
function otherModules(layout, unit) {
  const places = Object.keys(unit.diagnostics).flatMap(
    (name) => name.match(/^expansion_\d+(?=_firmware)/)?.[0].replace("_", " ") ?? [],
  );
  return places
    .filter((place) => !layout.modules.some((module) => module.place === place))
    .map((place) => ({ place, name: "fitted, but in no baseline", channels: [] }));
}

function qualityOf(row) {
  if (row.quality === "good") return row.time && ui.quiet(secondText(row.time));
  return row.quality
    ? [badge("warning", capital(row.quality)), " ", ui.when(row.time), h("small", row.reason)]
    : "";
}

/** Tag names come from the baseline, and mean nothing under another program. */
const holdsAnother = ({ program }) => Boolean(program?.project) && (program.state === "drifted" || program.mixed);

const unnamed = (module) => ({ ...module, channels: module.channels.map((one) => ({ ...one, tag: null })) });

export async function valueCards(view, name, id) {
  const route = path`/units/${name}`;
  const list = watchList({ id, name });
  const [modules, status, rows, names] = [h(".stack"), h("span"), h("div"), h("datalist", { id: "tags" })];
  let [layout, baseline, polled] = [await get(`${route}/layout`), live.units.get(name)?.program.sha256, []];

  function watch(edit) {
    list.change(edit);
    refresh();
  }

  function render(results, obstacle) {
    const unit = live.units.get(name) ?? { faults: [], diagnostics: {} };
    const remove = (tag) =>
      ui.button("Remove", () => watch((tags) => tags.filter((one) => one !== tag)), {
        "aria-label": `Remove ${tag}`,
      });
    const columns = [
      ["Tag", (row) => row.tag ?? row.name, "name"],
      ["Value", (row) => [h("b", valueText(row.value)), row.unit && ` ${row.unit}`], "tight"],
      ["Address", (row) => ui.quiet([row.address, row.type].filter(Boolean).join(" · ")), "tight"],
      ["Read", qualityOf],
      ["", (row) => (row.tag ? remove(row.tag) : ui.quiet("polled")), "end"],
    ];
    const entries = [...list.tags().map((tag) => results.get(tag) ?? { tag }), ...polled];
    const [shown, pager] = ui.paged(entries, view.query.values, 12, (values) => {
      view.remember({ values });
      render(results, obstacle);
    });
    const nothing = ui.empty(
      "Nothing is watched",
      "Add a tag's name or an address. This browser remembers the list.",
    );
    const stale = holdsAnother(unit);
    const doubt = (text) =>
      stale && ui.notice("drifted", `It no longer holds ${revisionText(unit.program)}. ${text}`);
    patch(
      rows,
      entries.length > 0 && doubt("These names are that revision's, and their addresses may now mean something else."),
      entries.length ? ui.table(columns, shown, (row) => row.tag ?? `=${row.name}`) : nothing,
      pager,
    );
    patch(
      modules,
      doubt("That revision's tag names are left out, and its modules may be set up differently now."),
      [...layout.modules, ...otherModules(layout, unit)].map((module) =>
        moduleView(stale ? unnamed(module) : module, unit, results),
      ),
    );
    patch(status, obstacle && badge("warning", `Not live: ${sentence(obstacle)}`));
  }

  async function load() {
    const unit = live.units.get(name);
    if (unit && unit.program.sha256 !== baseline)
      [layout, baseline] = [await get(`${route}/layout`), unit.program.sha256];
    if (names.dataset.of !== String(baseline)) patch(names, ui.choices(layout.tags)).dataset.of = baseline;
    const addresses = layout.modules.flatMap((module) => module.channels.map((channel) => channel.address));
    let obstacle = obstacleOf(unit);
    const failed = (error) => void (obstacle = error.message);
    const results =
      (!obstacle && (await readTags(name, [...addresses, ...list.tags()]).catch(failed))) || new Map();
    polled = await get(`${route}/values`).catch((error) => failed(error) ?? []);
    render(results, obstacle);
  }

  function add(event) {
    event.preventDefault();
    view.remember({ values: "" });
    if (input.value.trim()) watch((tags) => [input.value.trim(), ...tags]);
    input.value = "";
  }

  const input = h("input", {
    list: "tags",
    maxlength: 255,
    placeholder: "Tag or address",
    "aria-label": "Tag or address",
  });
  render(new Map());
  const refresh = view.every(INTERVAL, load);
  return [
    layout.modules.length > 0 && ui.card("Inputs and outputs", modules, status),
    ui.card("Watch list", rows, h("form.actions", { onsubmit: add }, input, names, h("button", "Watch"))),
  ];
}
