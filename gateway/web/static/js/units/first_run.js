// From an empty gateway to a first rollout, and the page on which units are added.

import { list, may } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { compare, counted } from "../words.js";
import { adoptUnits } from "./adoption.js";
import { discoveryCard } from "./discovery.js";
import { addUnit } from "./registration.js";
import { importCard } from "./spreadsheet.js";

/**
 * @import {Json} from "../forms/schema.js"
 * @typedef {{title: string, done: boolean, text: string, action?: any}} Step
 */

/** @type {(projects: Json[], here: boolean) => Step[]} */
function stepsOf(projects, here) {
  /** @type {Json[]} */
  const units = [...live.units.values()];
  const plcs = units.filter((unit) => unit.enabled && unit.model.startsWith("XM-"));
  const unknown = plcs.filter(({ program }) => !program.project && program.state !== "blank");
  const names = unknown.map((unit) => unit.name).sort(compare);
  return [
    {
      title: "Register your units",
      done: units.length > 0,
      text: units.length
        ? `The gateway has ${counted(units.length, "unit")}.`
        : "Import a spreadsheet, or search the network.",
      action: !here && may("administer") && ui.linkButton("/add", "Add units", !units.length && "primary"),
    },
    {
      title: "Adopt what they run",
      done: plcs.length > 0 && !unknown.length,
      text:
        plcs.length && !unknown.length
          ? "Each PLC is adopted or blank."
          : "The gateway proves which program each PLC holds, so that a rollout can go back to it. No machine stops.",
      action:
        names.length > 0 && ui.button(`Adopt ${counted(names.length, "unit")}`, () => adoptUnits(names)),
    },
    {
      title: "Upload a program",
      done: projects.length > 0,
      text: projects.length
        ? `The gateway has ${counted(projects.length, "project")}.`
        : "It is checked and stored. No unit gets it yet.",
      action: ui.linkButton("/projects", "Upload a project"),
    },
    {
      title: "Roll it out",
      done: false,
      text: "You see the plan before any machine stops.",
      action:
        plcs.length > 0 &&
        projects.length > 0 &&
        ui.linkButton("/rollouts/new?to=all", "Plan a rollout", "primary"),
    },
  ];
}

/** Shown until the gateway has a rollout, or with `always` for good. @type {(view: any, always?: boolean) => HTMLElement} */
export function firstSteps(view, always = false) {
  const body = h("div");
  let [projects, wanted] = [/** @type {Json[]} */ ([]), false];

  function render() {
    const item = (/** @type {Step} */ { title, done, text, action }, /** @type {number} */ index) =>
      h(
        "li",
        h("h3", `${index + 1}. ${title} `, done && badge("ok", "Done")),
        h("p.quiet", text),
        h(".actions", action),
      );
    patch(body, wanted && ui.card("First steps", h("ol.first-steps", stepsOf(projects, always).map(item))));
  }

  async function load() {
    const forPlcs = !live.units.size || [...live.units.values()].some((unit) => unit.model.startsWith("XM-"));
    wanted =
      may("operate") && (always || (forPlcs && !(await list("/rollouts", { deployments: false }, 1)).length));
    projects = wanted ? await list("/projects") : [];
    render();
  }

  const only = (/** @type {Json} */ event) =>
    /^(project|revision)\.|^rollout\.created|adopted$/.test(event.kind);
  view.follow(["event"], load, { only })();
  view.follow(["unit", "removed"], render, { only: () => wanted });
  return body;
}

/** @type {(view: any) => Promise<any[]>} */
export async function addUnitsPage(view) {
  const allowed = may("administer");
  const heading = ui.heading("Add units", {
    trail: [["/", "Fleet"]],
    actions: allowed && ui.button("Add one by hand", addUnit),
  });
  if (!allowed) return [heading, h(".card", ui.empty("Adding units needs the admin role"))];
  return [
    heading,
    importCard(view),
    may("administer", "fleet") && (await discoveryCard()),
    firstSteps(view, true),
  ];
}
