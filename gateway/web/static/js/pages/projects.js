// The list of projects, and one project with its revisions.

import { get, list, may, path, post, url } from "../api.js";
import { h, patch } from "../dom.js";
import { downloadLink } from "../downloads.js";
import { formDialog } from "../forms/form.js";
import { live } from "../live.js";
import { badge } from "../states.js";
import { diagnostics, uploadCard } from "../upload.js";
import * as ui from "../widgets.js";
import { counted, durationText, nameText } from "../words.js";

const MOST_UNITS = 24;
const NEARLY_FULL = 0.9;

const movesPrograms = (event) => /^(project|program|deployment|rollout|unit)\./.test(event.kind);

export async function projectsPage(view) {
  const body = h("div");
  const columns = [
    ["Project", (project) => ui.link(path`/projects/${project.name}`, project.name), "name"],
    ["Latest revision", (project) => project.revision ?? "All withdrawn", "number"],
    ["Units", (project) => project.units, "number"],
    ["Model", (project) => project.models.join(", ")],
    ["Updated", (project) => ui.when(project.updated_at)],
    ["", (project) => project.revision && ui.link(path`/projects/${project.name}/${project.revision}/program`, "Ladder"), "end"],
  ];
  async function load() {
    const projects = await list("/projects");
    const advice = may("push")
      ? "Drop one below, or start one with "
      : "An operator can upload one, or start one with ";
    const nothing = ui.empty("No projects yet", advice, h("code", "xmgw new"), ".");
    patch(body, projects.length ? ui.table(columns, projects, (project) => project.name) : nothing);
  }
  await load();
  view.follow(["event"], load, { only: movesPrograms, gap: 1000 });
  const actions = may("push") && ui.linkButton("/drafts", "Ladder editor");
  return [ui.heading("Projects", { actions }), h(".card", body), may("push") && uploadCard(view)];
}

function holders(revision) {
  const { units, name } = revision;
  if (!units.length) return ui.empty("No unit has this revision as its baseline");
  const holder = (unit) =>
    h(
      "span",
      ui.unitLink(unit),
      live.units.get(unit)?.program.state === "drifted" && [" ", badge("drifted")],
    );
  const all = ui.link(
    path`/?revision=${`${name}@${revision.revision}`}`,
    `All ${counted(units.length, "unit")}`,
  );
  return h(".links", units.slice(0, MOST_UNITS).map(holder), units.length > MOST_UNITS && all);
}

function memory(figures) {
  const row = ([name, { used, total, unit }]) => {
    const share = used / total;
    const percent = `${Math.ceil(share * 100)}%`;
    return [
      h("span", nameText(name)),
      ui.bar([[Math.min(share, 1), share > NEARLY_FULL && "warning"]]),
      h("span.number", share > NEARLY_FULL ? badge("warning", percent) : percent),
      ui.quiet(`${used.toLocaleString()} of ${total.toLocaleString()} ${unit}`),
    ];
  };
  return h(".memory", Object.entries(figures).map(row));
}

function scenarios(results) {
  if (!results.length) {
    return ui.empty(
      "No scenarios",
      "Tests in the project's scenarios folder run at each upload, and one that fails stops it.",
    );
  }
  const left = (result) =>
    result.not_simulated.length > 0 && h("small", `Not simulated: ${result.not_simulated.join(", ")}`);
  const columns = [
    ["Result", (result) => badge(result.passed ? "passed" : "failed")],
    ["Scenario", (result) => [result.name, left(result)]],
    ["File", (result) => ui.quiet(result.file)],
    ["Plant time", (result) => durationText(result.seconds), "number"],
  ];
  return ui.table(columns, results);
}

function withdrawal({ name, revision, withdrawn, units }, base) {
  const label = `${name}@${revision}`;
  const reinstate = () =>
    ui.confirm({
      title: `Reinstate ${label}?`,
      content: h("p", "It can be rolled out again. The rollouts that its withdrawal paused stay paused."),
      verb: `Reinstate ${label}`,
      act: () => post(`${base}/reinstate`),
    });
  const withdraw = () =>
    formDialog("withdraw_revision", {
      title: `Withdraw ${label}?`,
      intro: `It goes to no further unit, and its open rollouts pause. It stays on ${counted(units.length, "unit")}.`,
      verb: `Withdraw ${label}`,
      danger: true,
      fields: { reason: { wide: true } },
      act: (values) => post(`${base}/withdraw`, values),
    });
  return may("operate", "fleet") && (withdrawn ? ui.button("Reinstate", reinstate) : ui.button("Withdraw", withdraw));
}

function details(revision) {
  const base = path`/projects/${revision.name}/revisions/${revision.revision}`;
  const about = ui.facts([
    ["Note", revision.note],
    ["Model", revision.models.join(", ")],
    ["Commit", revision.commit && [h("code", revision.commit), revision.clean === false && ", with uncommitted changes"]],
    ["Source", revision.kind],
    ["Parameters", revision.parameters.join(", ")],
    ["MQTT", revision.uses_mqtt && "Uses the unit's own MQTT client"],
    ["SHA-256", h("code", revision.sha256)],
  ]);
  const files = [
    downloadLink("Listing", url(`${base}/listing`), `${revision.name}-${revision.revision}.txt`),
    downloadLink("Source", url(`${base}/source`)),
    withdrawal(revision, base),
  ];
  const { withdrawn } = revision;
  return [
    h("div", withdrawn && ui.notice("warning", h("strong", "Withdrawn"), ` by ${withdrawn.by} on `, ui.when(withdrawn.at), `: ${withdrawn.reason}`)),
    h(
      ".columns",
      ui.card(`Revision ${revision.revision}`, about, files),
      ui.card("Memory", memory(revision.memory)),
    ),
    revision.warnings.length > 0 &&
      ui.card(counted(revision.warnings.length, "warning"), diagnostics(revision.warnings)),
    ui.card("Units with this baseline", holders(revision)),
    ui.card("Scenarios", scenarios(revision.scenarios)),
  ];
}

export async function projectPage(view, name) {
  const body = h(".stack");
  const base = path`/projects/${name}`;
  let project;

  function render() {
    const asked = view.query.revision;
    const chosen = asked
      ? project.revisions.find((one) => String(one.revision) === asked)
      : (project.revisions.findLast((one) => !one.withdrawn) ?? project.revisions.at(-1));
    const choose = (one) =>
      ui.button(
        `Revision ${one.revision}`,
        () => {
          view.remember({ revision: String(one.revision) });
          render();
        },
        { "aria-pressed": String(one === chosen) },
      );
    const before = (revision) => project.revisions.findLast((one) => one.revision < revision)?.revision;
    const routes = ({ revision }) =>
      h(
        ".links",
        Boolean(before(revision)) &&
          ui.link(`${base}/diff?from=${before(revision)}&to=${revision}`, "Changes"),
        ui.link(`${base}/${revision}/program`, "Ladder"),
      );
    const columns = [
      ["Revision", choose, "tight"],
      ["Note", (one) => [one.withdrawn && [badge("warning", "Withdrawn"), " "], one.note]],
      ["Uploaded", (one) => [ui.when(one.created_at), ui.quiet(` by ${one.created_by}`)]],
      ["Units", (one) => one.units.length, "number"],
      ["", routes, "end"],
    ];
    const rollOut = path`/rollouts/new?project=${name}&revision=${chosen?.revision}`;
    const [shown, pager] = ui.paged(project.revisions.toReversed(), view.query.page, 10, (page) => {
      view.remember({ page });
      render();
    });
    patch(
      body,
      ui.heading(name, {
        trail: [["/projects", "Projects"]],
        about: `${counted(project.revisions.length, "revision")}, on ${counted(project.units, "unit")}`,
        actions: chosen && [
          may("push") && ui.linkButton(path`/drafts?project=${name}&revision=${chosen.revision}`, "Edit"),
          !chosen.withdrawn && may("plan") && ui.linkButton(rollOut, `Roll out revision ${chosen.revision}`, "primary"),
        ],
      }),
      h(
        ".card",
        ui.table(columns, shown, (one) => one.revision),
        pager,
      ),
      chosen ? details(chosen) : ui.notice("warning", `${name} has no revision ${asked}. Choose one above.`),
    );
  }

  async function load() {
    project = await get(base);
    render();
  }

  await load();
  view.follow(["event"], load, { only: movesPrograms, gap: 1000 });
  return [body, may("push") && uploadCard(view, name)];
}
