// The fleet: what needs attention, counts, the tile map and the table. One set of filters serves all.

import { may, path } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { changeText } from "../plans/wording.js";
import { badge, standingOf, stateText, toneOf, urgencyOf } from "../states.js";
import { searched } from "../targets.js";
import { tileMap } from "../tiles.js";
import { firstSteps } from "../units/first_run.js";
import { exportUnits } from "../units/registration.js";
import { Selection } from "../units/selection.js";
import * as ui from "../widgets.js";
import { capital, compare, counted, grouped, revisionText, timeText } from "../words.js";

const ROWS = 50;
const MOST_TILES = 1000;
const FEW_TILES = 200; // more than these wait until the typing has paused
const PAUSE = 200;
const MOST_URGENT = 5;
const MOST_REVISIONS = 5;
const NO_REVISION = "No baseline";

// Each is [what a unit has, the values that are always listed].
const FACETS = {
  health: [(unit) => unit.health, ["fault", "offline", "warning", "ok", "unknown"]],
  mode: [(unit) => unit.mode, ["run", "stop", "unknown"]],
  drift: [(unit) => unit.program.state, ["drifted", "in_sync", "blank", "unknown"]],
  revision: [(unit) => revisionText(unit.program) || NO_REVISION],
};

const labelsOf = (unit) => Object.entries(unit.labels).map(([key, value]) => `${key}=${value}`);
export const labelChips = (unit) =>
  labelsOf(unit).map((label) => h("a.chip", { href: path`#/?q=${label}`, title: "Show these units" }, label));

// Each is [title, cell, what it sorts by, class].
const COLUMNS = [
  ["Unit", (unit) => ui.unitLink(unit.name), (unit) => unit.name, "name"],
  ["Health", (unit) => badge(healthOf(unit)), (unit) => `${9 - urgencyOf(unit)}${unit.health}`],
  ["Why", (unit) => capital(troubleOf(unit)), troubleOf, "prose"],
  ["Mode", (unit) => badge(unit.mode), (unit) => unit.mode],
  ["Program", programCell, (unit) => `${unit.program.state} ${unit.pending.length}`],
  ["Revision", (unit) => ui.revisionLink(unit.program), (unit) => revisionText(unit.program), "tight"],
  ["Model", (unit) => unit.model, (unit) => unit.model, "tight roomy"],
  ["Host", (unit) => unit.host, (unit) => unit.host, "roomy"],
  ["Labels", labelChips, (unit) => labelsOf(unit).join()],
];

function programCell({ program, pending, value_drift: drift }) {
  return [
    badge(program.state),
    pending.length > 0 && h("small", `Pending: ${pending.map(changeText).join(", ")}`),
    drift.length > 0 && h("small", `Changed at the machine: ${drift.map((one) => one.name).join(", ")}`),
  ];
}

function pendingNotice(units, set) {
  const count = units.filter((unit) => unit.pending.length).length;
  return h(
    "div",
    count > 0 &&
      ui.notice(
        "pending",
        h(
          ".actions",
          `${counted(count, "unit")} ${count === 1 ? "has" : "have"} changes that are wanted and not yet sent.`,
          ui.button("Show them", () => set({ ...NO_FILTERS, q: "pending" })),
          ui.linkButton("/parameters?differing=true", "Their parameters"),
        ),
      ),
  );
}

function healthOf(unit) {
  const standing = standingOf(unit);
  return ["stranded", "deploying", "disabled"].includes(standing) ? standing : unit.health;
}

function troubleOf(unit) {
  const standing = standingOf(unit);
  if (standing === "stranded") return unit.program.stranded;
  if (standing === "offline") return `no answer since ${timeText(unit.offline_since)}`;
  if (standing === "unknown")
    return unit.error ?? (unit.read_at ? `last read ${timeText(unit.read_at)}` : "not read yet");
  const faults = unit.faults.filter((fault) => fault.severity !== "info").map((fault) => fault.message);
  const drift =
    unit.program.state === "drifted" && unit.program.project ? [`its program is no longer ${revisionText(unit.program)}`] : [];
  return [...drift, ...faults].join("; ");
}

const searchTexts = new WeakMap(); // each piece of news is a new object

function searchText(unit) {
  if (searchTexts.has(unit)) return searchTexts.get(unit);
  const faults = unit.faults.map((fault) => fault.message);
  const parts = [unit.name, unit.host, unit.model, unit.site, unit.note, revisionText(unit.program)];
  return searchTexts.set(unit, [...parts, ...labelsOf(unit), ...faults].join(" ").toLowerCase()).get(unit);
}

const statesOf = (unit) => [
  unit.health,
  unit.mode,
  unit.program.state,
  standingOf(unit),
  unit.online && "online",
  { run: "running", stop: "stopped" }[unit.mode],
  unit.pending.length > 0 && "pending",
];

function filtered(units, query) {
  const tests = Object.entries(FACETS)
    .filter(([name]) => query[name])
    .map(
      ([name, [has]]) =>
        (unit) =>
          has(unit) === query[name],
    );
  if (query.attention) tests.push(urgencyOf);
  return searched(units, query.q ?? "", statesOf, searchText).filter((unit) => tests.every((test) => test(unit)));
}

function attention(units, set) {
  const urgent = units.filter(urgencyOf).sort((a, b) => urgencyOf(b) - urgencyOf(a));
  if (!urgent.length) return ui.notice("ok", "Nothing needs attention.");
  const row = (unit) =>
    h(
      "li",
      { "data-key": unit.name },
      badge(standingOf(unit)),
      ui.unitLink(unit.name),
      h("span", capital(troubleOf(unit))),
    );
  const all = ui.button(`Show all ${urgent.length.toLocaleString()}`, (event) => {
    set({ ...NO_FILTERS, q: "", attention: "yes", sort: "Health" });
    event.target.closest("main").querySelector("table").scrollIntoView({ block: "center" });
  });
  const title = `${counted(urgent.length, "unit")} need${urgent.length === 1 ? "s" : ""} attention`;
  return ui.card(
    title,
    h("ul.attention", urgent.slice(0, MOST_URGENT).map(row)),
    urgent.length > MOST_URGENT && all,
  );
}

function counts(units, query, set) {
  return Object.entries(FACETS).map(([name, [has, states]]) => {
    const groups = grouped(units, has);
    const values = states ?? [...groups.keys()].sort((a, b) => groups.get(b).length - groups.get(a).length);
    const row = (value) => {
      const count = groups.get(value)?.length ?? 0;
      const chosen = query[name] === value;
      return ui.button(
        [states ? badge(value) : h("span", value), h("b", count.toLocaleString())],
        () => set({ [name]: chosen ? "" : value }),
        { class: count ? "count" : "count none", "aria-pressed": String(chosen), "data-key": value },
      );
    };
    const long = values.length > MOST_REVISIONS && "long";
    return ui.card(capital(name), h(".count-list", { class: long }, values.map(row)));
  });
}

const NO_FILTERS = Object.fromEntries([...Object.keys(FACETS), "attention"].map((name) => [name, ""]));

function activeFilters(query, set) {
  const text = (name) =>
    name === "attention"
      ? "Needs attention"
      : `${capital(name)}: ${FACETS[name][1] ? stateText(query[name]) : query[name]}`;
  return Object.keys(NO_FILTERS)
    .filter((name) => query[name])
    .map((name) => ui.button(`${text(name)} ×`, () => set({ [name]: "" }), { title: "Remove this filter" }));
}

/** Label keys, the most widely used first. Of equals, that with fewer values makes the better map. */
function groupings(units) {
  const keys = [
    ...grouped(
      units.flatMap((unit) => Object.entries(unit.labels)),
      ([key]) => key,
    ),
  ];
  const spread = (labels) => new Set(labels.map(([, value]) => value)).size;
  keys.sort(([, a], [, b]) => b.length - a.length || spread(a) - spread(b));
  return [...new Set([...keys.map(([key]) => key), "model", "site"])];
}

function map(units, key) {
  const valueOf = (unit) =>
    Object.hasOwn(unit.labels, key) ? unit.labels[key] : { model: unit.model, site: unit.site }[key];
  const groups = [
    ...grouped(units, (unit) =>
      typeof valueOf(unit) === "string" ? `${key} ${valueOf(unit)}` : `No ${key}`,
    ),
  ];
  const tile = (unit) => ({ name: unit.name, state: standingOf(unit), href: path`#/units/${unit.name}` });
  const crowded = units.length > MOST_TILES;
  const drawn = new Set(
    crowded ? units.filter(urgencyOf).sort((a, b) => urgencyOf(b) - urgencyOf(a)).slice(0, MOST_TILES) : units,
  );
  const states = [...new Set([...drawn].map(standingOf))].sort((a, b) => !toneOf(a) - !toneOf(b));
  const group = ([title, members]) => [title, members.filter((unit) => drawn.has(unit)).map(tile), members.length];
  const shown = groups.sort(([a], [b]) => compare(a, b)).map(group);
  return [
    crowded &&
      ui.quiet(`Of more than ${MOST_TILES.toLocaleString()} units, only those that need attention are drawn, up to that many. Filter to see all.`),
    drawn.size > 0 && tileMap(shown.filter(([, tiles]) => tiles.length)),
    h(
      "footer.legend",
      states.map((state) => badge(state)),
    ),
  ];
}

function unitTable(units, query, set, selection) {
  const descending = query.sort?.startsWith("-");
  const sorting = COLUMNS.find(([title]) => title === query.sort?.replace("-", "")) ?? COLUMNS[0];
  const keyed = units.map((unit) => [sorting[2](unit), unit]);
  if (query.sort) keyed.sort(([a], [b]) => (descending ? compare(b, a) : compare(a, b)));
  const columns = COLUMNS.filter(([title]) => title !== "Why" || query.attention).map(([title, cell, , kind]) => {
    const order = title === sorting[0] && (descending ? "descending" : "ascending");
    const sort = () => set({ sort: order === "ascending" ? `-${title}` : title });
    return [h("th", { scope: "col", "aria-sort": order, class: kind }, ui.button(title, sort)), cell, kind];
  });
  const [shown, pager] = ui.paged(
    keyed.map(([, unit]) => unit),
    query.page,
    ROWS,
    (page) => set({ page }),
  );
  return [ui.table([selection.column, ...columns], shown, (unit) => unit.name), pager];
}

export function fleetPage(view) {
  const [top, chips, bottom] = [h(".stack"), h(".actions"), h(".stack")];
  const [selection, steps] = [new Selection(bottom), firstSteps(view)];
  const search = ui.searchBox("Search: line=1, pump-*, offline…", view.query.q, (q) => set({ q }));
  const toolbar = h(".toolbar", search, chips);

  const [mapArea, tableArea] = [h("div"), h("div")];
  bottom.append(mapArea, tableArea);
  let [units, keys, mapTimer] = [[], [], null];

  function set(changes) {
    view.remember({ page: "", ...changes });
    if ("q" in changes && search.value !== changes.q) search.value = changes.q;
    if (Object.keys(changes).some((name) => name in FACETS)) renderSummary();
    renderMatches(true);
  }

  function renderSummary() {
    const actions = [
      may("administer") && ui.linkButton("/add", "Add units"),
      units.length > 0 && ui.button("Export all", () => exportUnits()),
      may("plan") && units.length > 0 && ui.linkButton("/rollouts/new", "New rollout"),
    ];
    const advice = may("administer") ? "Follow the steps below." : "An admin can add them.";
    patch(
      top,
      ui.heading("Fleet", { about: counted(units.length, "unit"), actions }),
      units.length
        ? [attention(units, set), pendingNotice(units, set), h(".counts", counts(units, view.query, set))]
        : h(".card", ui.empty("No units yet", advice)),
    );
  }

  function renderMatches(asked) {
    const { query } = view;
    const shown = filtered(units, query);
    function renderMap() {
      const key = query.by || keys[0];
      const by = ui.select(keys, key, { onchange: (event) => set({ by: event.target.value }) });
      patch(mapArea, shown.length > 0 && ui.card("Map", map(shown, key), h("label.inline", "Group by", by)));
      mapArea.ariaBusy = null;
    }
    clearTimeout(mapTimer);
    if (asked && Math.max(shown.length, mapArea.querySelectorAll(".tile").length) > FEW_TILES) {
      mapArea.ariaBusy = "true";
      mapTimer = setTimeout(renderMap, PAUSE);
    } else renderMap();
    patch(
      chips,
      activeFilters(query, set),
      shown.length < units.length && ui.quiet(`${shown.length} of ${counted(units.length, "unit")}`),
    );
    patch(
      tableArea,
      shown.length
        ? ui.card("Units", unitTable(shown, query, set, selection))
        : units.length > 0 && h(".card", ui.empty("No unit matches", "Change the search, or remove a filter.")),
    );
    selection.update(shown);
  }

  function render() {
    units = [...live.units.values()].sort((a, b) => compare(a.name, b.name));
    keys = groupings(units);
    toolbar.hidden = bottom.hidden = !units.length;
    renderSummary();
    renderMatches(false);
  }

  render();
  view.follow(["unit", "removed"], render, { gap: live.units.size > 500 ? 1000 : 300 });
  return [top, steps, toolbar, bottom, selection.bar];
}
