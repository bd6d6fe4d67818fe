// Online: the program that a unit holds, with its live values. Editing is locked meanwhile.

import { get, may, path, post } from "../api.js";
import { h, patch } from "../dom.js";
import { Listing } from "../ladder/listing.js";
import { watch } from "../ladder/watching.js";
import { live } from "../live.js";
import { View } from "../view.js";
import * as ui from "../widgets.js";
import { compare, revisionText } from "../words.js";
import { ask } from "./menu.js";
import { sameName, stemOf } from "./model/document.js";

/**
 * @import { Saver } from "./saving.js"
 * @import { Editor } from "./state.js"
 */

const BESIDE_RUNGS = 310; // the tree, and the rungs' numbers

/** The XM units, with those that hold this project first. @param {Editor} editor @param {string} label */
export function unitChoice(editor, label) {
  const units = [...live.units.values()].filter((unit) => /^XM-/i.test(unit.model));
  if (!units.length) throw new Error("no XM unit is registered yet. Add one on the Fleet page");
  /** @param {{program: {project: string}}} unit */
  const other = (unit) => Number(unit.program.project !== editor.about.project);
  const options = units
    .sort((a, b) => other(a) - other(b) || compare(a.name, b.name))
    .map((unit) => [unit.name, `${unit.name} (${revisionText(unit.program) || unit.program.state})`]);
  return ui.field(
    label,
    ui.select(options, sessionStorage.getItem(`unit of ${editor.about.id}`), { name: "unit" }),
  );
}

/** @param {Editor} editor @param {FormData} form */
export function chosenUnit(editor, form) {
  sessionStorage.setItem(`unit of ${editor.about.id}`, String(form.get("unit")));
  return String(form.get("unit"));
}

/** @param {Editor} editor @param {Saver} saver @param {string} name */
async function goOnline(editor, saver, name) {
  const { program } = live.units.get(name);
  if (!program.project)
    throw new Error(`the gateway does not know what ${name} holds. Download to it, or adopt it`);
  const [route, label] = [
    path`/projects/${program.project}/revisions/${program.revision}`,
    revisionText(program),
  ];
  const [ladder, revision] = await Promise.all([get(`${route}/ladder`, { unit: name }), get(route)]);
  const [view, status] = [new View("", () => {}), h("span.status")];
  const listing = new Listing(ladder.blocks, Math.max(420, innerWidth - BESIDE_RUNGS), view.signal);
  const same = revision.sha256 === saver.version && !saver.unsaved;
  const about = `You see ${label}, which is the program of ${name}. ${same ? "This draft is the same." : "Where this draft differs from it, the draft is not shown."}`;
  const area = h(".watched", ui.notice(same ? "info" : "warning", about), listing.element);

  /** @param {"run" | "stop"} mode @param {string} verb @param {string} effect */
  const command = (mode, verb, effect) =>
    ui.button(verb, () =>
      ui.confirm({
        title: `${verb} ${name}?`,
        content: h("p", effect),
        verb,
        danger: true,
        act: () => post(path`/units/${name}/${mode}`),
        done: `${name} is in ${mode} mode.`,
      }),
    );
  const commands = may("operate") && [
    command("run", "Run", "Its program starts, and the machine may move."),
    command("stop", "Stop", "Its program stops, and so does the machine."),
  ];
  watch(view, listing, name, label, (text) => patch(status, text));
  editor.watch({
    name: "online",
    tools: h(".tools", h("b", ui.unitLink(name)), commands, status, ui.quiet("Editing is locked")),
    end: () => view.leave(),
    screen({ kind, file = "" }) {
      const block = listing.blocks.find((one) => sameName(one.name, stemOf(file)));
      if (block !== listing.blocks[0]) setTimeout(() => block?.card.scrollIntoView());
      return kind === "block" ? area : null;
    },
  });
  if (editor.screen.kind !== "block")
    editor.open({ kind: "block", file: Object.keys(editor.files).find((one) => /\.logic$/i.test(one)) });
}

/** @param {Editor} editor @param {Saver} saver */
export const askOnline = (editor, saver) =>
  ask("Go online", "Go online", unitChoice(editor, "Unit"), (form) =>
    goOnline(editor, saver, chosenUnit(editor, form)),
  );
