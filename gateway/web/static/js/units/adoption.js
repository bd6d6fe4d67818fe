// Adopting several units at once.

import { list, post } from "../api.js";
import { h } from "../dom.js";
import { formDialog } from "../forms/form.js";
import { namesOf, showOutcomes, subjectOf } from "./outcomes.js";

/** @import {Json} from "../forms/schema.js" */

/** The gateway words its advice for the command line. @type {(result: Json) => Json} */
const reworded = (result) => ({
  ...result,
  reason: result.reason
    .replace("pass --confirm", "adopt it on its own page, and confirm there")
    .replace(/Push its source.*/, "Upload its source as a project, and adopt it again"),
});

/** @type {(names: string[]) => Promise<void>} */
export async function adoptUnits(names) {
  /** @type {Json[]} */
  const projects = await list("/projects").catch(() => []); // a name can still be typed
  formDialog("adopt_units", {
    title: `Adopt ${subjectOf(names)}?`,
    intro: [
      namesOf(names),
      h(
        "p",
        "The gateway proves what each unit holds, and makes that its baseline. Nothing is written to a unit.",
      ),
    ],
    verb: `Adopt ${subjectOf(names)}`,
    fields: {
      project: {
        label: "The revision that they should hold",
        hint: "If empty, the source archive on each unit and the stored revisions are tried.",
        suggest: projects.map((one) => `${one.name}@${one.revision}`),
      },
      store_as: { label: "Store archives as the project", hint: "If empty, adopted- and the unit's name." },
    },
    act: async (request) =>
      showOutcomes("Adoption", (await post("/units/adopt", { ...request, to: names })).map(reworded)),
  });
}
