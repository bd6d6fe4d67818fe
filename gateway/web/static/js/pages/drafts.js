// The list of drafts, starting one, and the page that holds the editor.

import { get, list, path, post, remove, url } from "../api.js";
import { h, patch } from "../dom.js";
import { ask } from "../editor/menu.js";
import { live } from "../live.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { compare } from "../words.js";

/** @typedef {{id: string, project: string, origin: string, updated_at: string, updated_by: string}} Draft */

/** @param {object} request */
const start = async (request) => go(`/drafts/${(await post("/drafts", request)).id}`);
/** @param {string} value */
const nameField = (value = "") =>
  ui.field(
    "Project",
    h("input", { name: "project", value, required: true, maxlength: 63, autocomplete: "off" }),
    "Its revisions are stored under this name",
  );

async function askNew() {
  const description = await (await fetch("openapi.json")).json();
  const models = description.components.schemas.NewDraft.properties.model.examples;
  const taken = (await list("/projects")).map((/** @type {{name: string}} */ project) => project.name);
  const [name, exists] = [nameField(), h("div")];
  name.oninput = (/** @type {{target: HTMLInputElement}} */ { target }) =>
    patch(
      exists,
      taken.includes(target.value) &&
        ui.notice("warning", "This project exists. The draft will start empty, without its logic."),
    );
  ask(
    "New project",
    "Start",
    [name, exists, ui.field("Model", ui.select(models, models[0], { name: "model" }))],
    (form) => start(Object.fromEntries(form)),
  );
}

/** Fetches the source that a unit holds, and opens it. @param {string} project */
function askUpload(project = "") {
  const units = [...live.units.values()].filter((unit) => /^XM-/i.test(unit.model)).map((unit) => unit.name);
  const content = [
    h("p", "A unit holds its source only if that was left there at a download."),
    ui.field("Unit", ui.select(units.sort(compare), "", { name: "unit", required: true })),
    nameField(project),
    ui.tickBox(
      "Fetch it from the unit now",
      { name: "fetch", checked: true },
      "Otherwise its latest backup is opened",
    ),
  ];
  ask("Upload from a unit", "Upload", content, async (form) => {
    const unit = form.get("unit");
    const [result] = form.has("fetch") ? await post("/units/back-up", { to: [unit] }) : [];
    if (result && result.archive === null) throw new Error(`nothing came from ${unit}: ${result.reason}`);
    await start({ project: form.get("project"), unit });
  });
}

/** @param {{id?: string, project: string}} draft @param {() => unknown} then */
const askDiscard = (draft, then) =>
  ui.confirm({
    title: `Discard this draft of ${draft.project}?`,
    content: h("p", "Edits that are in no revision are lost for good."),
    verb: "Discard",
    danger: true,
    act: () => remove(`/drafts/${draft.id}`).then(then),
  });

/** @param {import("../view.js").View} view */
export async function draftsPage(view) {
  const [body, { project, revision }] = [h("div"), view.query];
  /** @type {[string, (draft: Draft) => unknown][]} */
  const columns = [
    ["Project", (draft) => ui.link(`/drafts/${draft.id}`, draft.project)],
    ["Started from", (draft) => draft.origin],
    ["Last changed", (draft) => [ui.when(draft.updated_at), ui.quiet(` by ${draft.updated_by}`)]],
    ["Actions", (draft) => ui.button("Discard", () => askDiscard(draft, load))],
  ];
  async function load() {
    /** @type {Draft[]} */
    const drafts = (await list("/drafts")).filter(
      (/** @type {Draft} */ draft) => !project || draft.project === project,
    );
    patch(
      body,
      drafts.length
        ? ui.table(columns, drafts, (/** @type {Draft} */ draft) => draft.id)
        : ui.empty("No drafts", "Start a new project, or press Edit on a project's page."),
    );
    return drafts;
  }
  const request = { project, revision: `${project}@${revision}` };
  if (!(await load()).length && revision) location.replace(`#/drafts/${(await post("/drafts", request)).id}`);
  view.follow(["event"], load, {
    only: (/** @type {{kind: string}} */ event) => event.kind.startsWith("draft."),
  });
  const another =
    revision &&
    ui.button(
      `Start another from ${request.revision}`,
      view.paced(() => start(request)),
    );
  const actions = [
    another,
    ui.button("Upload from a unit", () => askUpload(project)),
    ui.button("New project", view.paced(askNew, 0), { class: "primary" }),
  ];
  const about =
    "Programs that are being edited as ladder. A draft reaches no unit until it is stored as a revision.";
  return [
    ui.heading(project ? `Drafts of ${project}` : "Drafts", {
      trail: [["/projects", "Projects"]],
      about,
      actions,
    }),
    h(".card", body),
  ];
}

/** @param {import("../view.js").View} view @param {string} id */
export async function editorPage(view, id) {
  const route = path`/drafts/${id}`;
  const [{ openEditor }, { askOnline }, { askDownload, askRevision }] = await Promise.all([
    import("../editor/frame.js"),
    import("../editor/online.js"),
    import("../editor/sending.js"),
    get(route),
  ]);
  return openEditor(route, view.signal, (editor, saver) => {
    const saveAs = () =>
      saver.flush().then(() => h("a", { href: url(`${route}/source`), download: true }).click());
    return {
      project: [
        { label: "New project", run: askNew },
        { label: "Open another draft", run: () => go("/drafts") },
        { label: "Store as a revision", run: () => askRevision(editor, saver) },
        { label: "Save a copy as a ZIP", run: saveAs },
        { label: "Discard this draft", run: () => askDiscard(editor.about, () => go("/drafts")) },
        { label: "Close", run: () => saver.flush().then(() => go("/projects")) },
      ],
      online: { label: "Go online", run: () => askOnline(editor, saver) },
      download: { label: "Download", run: () => askDownload(editor, saver) },
      mode: [{ label: "Upload from a unit", run: () => askUpload(editor.about.project) }],
    };
  });
}
