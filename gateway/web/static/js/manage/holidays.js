// Importing blackouts from a calendar file, after a preview.

import { post } from "../api.js";
import { h } from "../dom.js";
import { snapshot } from "../forms/files.js";
import { formDialog } from "../forms/form.js";
import { pagedRecords } from "../forms/lists.js";
import * as ui from "../widgets.js";
import { counted } from "../words.js";
import { TARGET } from "./heading.js";

/** @import {Json} from "../forms/schema.js" */

/** @type {(blackout: Json) => string} */
export const daysOf = ({ first, last }) => (first === last ? first : `${first} to ${last}`);

/** @type {(chosen: File, reload: () => void) => void} */
export const importBlackouts = (chosen, reload) =>
  formDialog("import_blackouts", {
    title: `Import ${chosen.name}`,
    intro: "Each coming event becomes a blackout. You see them before they are added.",
    verb: "Preview",
    fields: { target: TARGET, zone: { label: "Time zone", hint: "If empty, each event's own." }, until: {} },
    async act(how) {
      const file = await snapshot(chosen);
      const send = (/** @type {boolean} */ dryRun) =>
        post("/blackouts/import", file, { ...how, file: file.name, dry_run: dryRun });
      const { added, unchanged, blackouts, warnings } = await send(true);
      const rows = pagedRecords(
        [
          ["Days", daysOf],
          ["Note", (one) => one.note],
          ["Units", (one) => `${one.target}: ${counted(one.units, "unit")}`],
        ],
        blackouts.filter((/** @type {Json} */ one) => one.action === "added"),
      );
      const content = [
        h("p", `${added} new, ${unchanged} there already. Nothing is stored yet.`),
        warnings.map((/** @type {string} */ text) => ui.notice("warning", text)),
        added > 0 && rows,
      ];
      const act = added > 0 && (() => send(false).then(reload));
      ui.confirm({
        title: `Preview of ${file.name}`,
        content,
        verb: `Add ${counted(added, "blackout")}`,
        act,
      }).classList.add("wide");
    },
  });
