// A draft becomes a revision, and Download takes that to a unit by an ordinary rollout.

import { get, path, post, queryText } from "../api.js";
import { h } from "../dom.js";
import { confirmPlan } from "../plan.js";
import { FLAGS } from "../plans/wording.js";
import * as ui from "../widgets.js";
import { counted, revisionText } from "../words.js";
import { ask } from "./menu.js";
import { chosenUnit, unitChoice } from "./online.js";

/**
 * @import { Saver } from "./saving.js"
 * @import { Editor } from "./state.js"
 */

const OPTIONS = Object.fromEntries(
  /** @type {const} */ (["allow_no_rollback", "allow_retain_change"]).map((name) => [
    name,
    { label: FLAGS[name][0], hint: FLAGS[name][1], wide: true },
  ]),
);

/** The fields of a new revision, and what stores it. @param {Editor} editor @param {Saver} saver */
async function revisionForm(editor, saver) {
  const { errors } = await saver.verdict();
  if (errors) throw new Error(`the program has ${counted(errors, "error")}. See Problems`);
  const [{ version }, draft] = [saver, await get(saver.route)];
  const project = await get(path`/projects/${draft.project}`).catch(() => null);
  const newest = project?.revisions.at(-1);
  const passed = newest && newest.revision !== draft.base && newest.sha256 !== version ? newest : null;
  const changes =
    passed &&
    draft.base &&
    ui.link(
      path`/projects/${draft.project}/diff?from=${draft.base}&to=${passed.revision}`,
      "See its changes",
    );
  const fields = [
    ui.field(
      "Note",
      h("input", {
        name: "note",
        maxlength: 255,
        required: newest?.sha256 !== version,
        placeholder: "What this revision changes",
      }),
    ),
    passed && [
      ui.notice(
        "warning",
        `This draft did not start from revision ${passed.revision}, which ${passed.created_by} stored. `,
        changes,
      ),
      ui.tickBox("Store it, although it may lack those changes", { required: true }),
    ],
  ];
  /** @param {FormData} form */
  async function store(form) {
    const stored = await post(`${saver.route}/revisions`, {
      note: form.get("note"),
      version,
      after: passed?.revision,
    });
    editor.say(`This draft is stored as ${stored.name}@${stored.revision}`);
    return { project: stored.name, revision: stored.revision };
  }
  return { fields, store };
}

/** @param {Editor} editor @param {Saver} saver */
export async function askRevision(editor, saver) {
  const { fields, store } = await revisionForm(editor, saver);
  ask(`Store a revision of ${editor.about.project}`, "Check and store", fields, store);
}

/** @param {Editor} editor @param {Saver} saver */
export async function askDownload(editor, saver) {
  const unit = unitChoice(editor, "To the unit");
  const { fields, store } = await revisionForm(editor, saver);
  const modes = [
    ["keep", "Keep its mode"],
    ["run", "Run, even if it was stopped"],
    ["stop", "Leave it stopped"],
  ];
  const content = [
    h(
      "p",
      "The draft is checked and stored as a revision. You then see the rollout's plan, and no unit is touched before you start it.",
    ),
    fields,
    unit,
    ui.field("Afterwards", ui.select(modes, "keep", { name: "mode" })),
    ui.tickBox("Leave the source on the unit, for a later Upload", { name: "store_source" }),
  ];
  ask("Download", "Store and plan", content, async (form) => {
    const [to, revision] = [chosenUnit(editor, form), await store(form)];
    const request = {
      ...revision,
      to: [to],
      mode: form.get("mode"),
      store_source: form.has("store_source"),
      note: form.get("note"),
    };
    const key = crypto.getRandomValues(new Uint32Array(4)).join("-"); // a second click makes no second rollout
    confirmPlan({
      title: `Download ${revisionText(revision)} to ${to}`,
      text: [
        "This is an ordinary rollout. ",
        ui.link(`/rollouts/new${queryText({ ...revision, to })}`, "Choose more units or options"),
      ],
      verb: "Start the rollout",
      options: ["RolloutRequest", { fields: OPTIONS }],
      send: (/** @type {boolean} */ dryRun, /** @type {{plan?: string}} */ extra) =>
        post(
          "/rollouts",
          { ...request, ...extra, dry_run: dryRun },
          {},
          dryRun ? {} : { "Idempotency-Key": `${key}-${extra.plan}` },
        ),
    });
  });
}
