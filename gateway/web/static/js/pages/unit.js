// One unit: what is wrong and what to do, its I/O, its values over time, and its history.

import { get, may, path } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { forcesCard } from "../manage/forces.js";
import { REVISION, pendingValues } from "../parameters/sending.js";
import { changeText } from "../plans/wording.js";
import { badge } from "../states.js";
import { unitActions } from "../unit/actions.js";
import { chartsCard } from "../unit/charts.js";
import { historyCards } from "../unit/history.js";
import { parameterCards } from "../unit/parameters.js";
import { valueCards } from "../unit/values.js";
import { upkeepCard } from "../units/upkeep.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { durationText, nameText, revisionText, sentence, timeText, valueText } from "../words.js";
import { labelChips } from "./fleet.js";

const INTERVAL = 2000; // the stream tells of changes of state, but not of each reading

const trouble = (state, what, advice) =>
  ui.notice(state, h("strong", sentence(what)), advice && h("p", sentence(advice)));

function troubles(unit) {
  const { program } = unit;
  const why = unit.error ? sentence(unit.error) : "";
  const advice = `Check its power and its network cable, and that ${unit.host} is its address`;
  return [
    program.stranded &&
      trouble(
        "stranded",
        `Stranded: ${program.stranded}`,
        "Check the machine. Then restore its baseline, or roll a revision out to it",
      ),
    program.mixed &&
      !unit.activity &&
      trouble(
        "fault",
        "A transfer was interrupted, so it may hold parts of two programs",
        "It must not run before a whole image has gone through",
      ),
    unit.activity &&
      trouble("deploying", "A deployment is under way", "The unit is not polled until it has ended"),
    !unit.enabled && trouble("disabled", "This unit is disabled", "It is not polled, and takes no rollouts"),
    unit.health === "offline" &&
      trouble(
        "offline",
        `Offline since ${timeText(unit.offline_since)}`,
        why.includes(". Check ") ? why : `${why} ${advice}`,
      ),
    unit.enabled &&
      unit.health === "unknown" &&
      !unit.activity &&
      trouble("unknown", "Its state is not known", unit.error),
    program.state === "drifted" &&
      program.project &&
      trouble(
        "drifted",
        `Its program is no longer ${revisionText(program)}`,
        "Someone has changed it outside the gateway. To keep the change, upload its source and adopt it. To lose it, restore the baseline",
      ),
    pendingValues(unit).length > 0 &&
      trouble(
        "pending",
        `Pending: ${pendingValues(unit).map(changeText).join(", ")}`,
        "It keeps the values that it holds until these are sent. The next rollout of any revision sends them too",
      ),
    unit.pending
      .filter((one) => one.name === REVISION)
      .map((one) => trouble("pending", `Pending: it is assigned ${one.wanted}, and holds ${one.held ?? "no baseline"}`)),
    unit.faults.map((fault) => trouble(fault.severity, fault.message, fault.advice)),
  ];
}

function statusCard(unit) {
  const offset = unit.clock_offset;
  const diagnostics = Object.entries(unit.diagnostics).map(([name, value]) => [
    nameText(name),
    valueText(value),
  ]);
  return ui.card("Status", [
    ui.facts([
      ["Last read", ui.when(unit.read_at) || "Never"],
      ["Scan time", unit.scan_time !== null && `${valueText(unit.scan_time * 1000)} ms`],
      [
        "Clock",
        offset !== null &&
          (Math.abs(offset) < 2
            ? "On time"
            : `${durationText(Math.abs(offset))} ${offset > 0 ? "ahead" : "behind"}`),
      ],
      ["Host", unit.host],
      ["MAC", unit.mac],
      ["Site", unit.site],
      ["Note", unit.note],
    ]),
    diagnostics.length > 0 && h("details", h("summary", "Diagnostics"), ui.facts(diagnostics)),
  ]);
}

function programCard({ program, name, ...unit }) {
  const ladder = path`/projects/${program.project}/${program.revision}/program?unit=${name}`;
  const facts = ui.facts([
    ["State", [badge(program.state), program.since && ui.quiet(" since ", ui.when(program.since))]],
    ["Baseline", ui.revisionLink(program) || "None: there is nothing to roll back to"],
    ["Last checked", ui.when(program.checked_at)],
    ["Verified by", program.verified && nameText(program.verified)],
    ["Image", program.sha256 && h("code", { title: program.sha256 }, program.sha256.slice(0, 16))],
    ["Download", `${unit.transport}, ${unit.dialect} dialect`],
  ]);
  return ui.card("Program", facts, program.project && ui.linkButton(ladder, "Live ladder"));
}

export async function unitPage(view, name) {
  const route = path`/units/${name}`;
  const top = h(".stack");
  const first = await get(route);
  const isXm = /^XM-/.test(first.model);

  function render(unit) {
    patch(
      top,
      ui.heading(unit.name, {
        trail: [["/", "Fleet"]],
        about: [badge(unit.health), badge(unit.mode), h("span", unit.model), h("span", labelChips(unit))],
        actions: isXm && may("operate") && unitActions(unit),
      }),
      h(".stack.close", troubles(unit)),
      h(".columns", statusCard(unit), isXm && programCard(unit)),
      upkeepCard(unit, isXm),
    );
  }

  render(first);
  const mine = (news) => news.name === name;
  const refresh = view.every(INTERVAL, async () => render(await get(route)));
  view.follow(["unit"], refresh, { only: mine, gap: 0 });
  const leave = ({ detail }) =>
    mine(detail) && go(detail.renamed_to ? path`/units/${detail.renamed_to}` : "/");
  live.addEventListener("removed", leave, { signal: view.signal });

  const [values, forces, history] = await Promise.all([
    valueCards(view, name, first.id),
    isXm && forcesCard(view, name),
    historyCards(view, name, isXm),
  ]);
  return [top, isXm && parameterCards(view, name), values, forces, chartsCard(view, name), history];
}
