// Importing units from a spreadsheet, after a preview of what each row does.

import { post } from "../api.js";
import { fill, h } from "../dom.js";
import { filePicker, save, snapshot } from "../forms/files.js";
import { apiForm, formBlock } from "../forms/form.js";
import { pagedRecords } from "../forms/lists.js";
import * as ui from "../widgets.js";
import { capital, counted, sentence } from "../words.js";

/** @import {Json} from "../forms/schema.js" */

const TEMPLATE = "name,host,model,label.area\r\npump-01,192.168.15.60,XM-14-DT,east\r\n";

/** @type {(result: Json) => string} */
const tally = ({ added, changed, unchanged }) => `${added} added, ${changed} changed, ${unchanged} unchanged`;

/** @type {(view: any) => HTMLElement} */
export function importCard(view) {
  const results = h(".stack", { tabindex: -1 });
  let latest = 0;

  /** @type {(file: File, sheet: string | undefined, dryRun: boolean) => Promise<Json>} */
  const send = (file, sheet, dryRun) => post("/inventory", file, { file: file.name, sheet, dry_run: dryRun });

  /** @type {(...content: any[]) => void} */
  function show(...content) {
    fill(results, content);
    results.focus();
  }

  /** @type {(file: File, sheet: string | undefined, plan: Json, remark?: HTMLElement) => void} */
  function preview(file, sheet, plan, remark) {
    const errors = h("div");
    const onsubmit = ui.submitting(errors, async () => {
      const again = await send(file, sheet, true);
      if (JSON.stringify(again) !== JSON.stringify(plan))
        return preview(
          file,
          sheet,
          again,
          ui.notice(
            "warning",
            "The fleet has changed since the preview, so nothing was imported. This is the new one.",
          ),
        );
      const done = await send(file, sheet, false);
      show(h("div", { role: "status" }, ui.notice("ok", `${file.name} is imported: ${tally(done)}.`)));
    });
    const rows = pagedRecords(
      [
        ["Line", (row) => row.line],
        ["Unit", (row) => row.name],
        ["Action", (row) => capital(row.action)],
        ["Detail", (row) => row.detail],
      ],
      plan.units,
    );
    show(
      remark,
      h(
        "p",
        { role: "status" },
        h("strong", `Preview of ${file.name}: `),
        `${tally(plan)}. Nothing is stored yet.`,
      ),
      plan.warnings.map((/** @type {string} */ text) => ui.notice("warning", text)),
      plan.units.length > 0 &&
        h(
          "form.stack",
          { onsubmit },
          rows,
          errors,
          h(".actions", h("button.primary", `Import ${counted(plan.units.length, "unit")}`)),
        ),
    );
  }

  /** @type {(chosen: File, sheet?: string) => Promise<void>} */
  async function take(chosen, sheet) {
    const mine = ++latest;
    fill(results, h("p.loading", `Reading ${chosen.name}…`));
    try {
      const file = await snapshot(chosen);
      const plan = await send(file, sheet, true);
      if (mine === latest) preview(file, sheet, plan);
    } catch (error) {
      const { message, errors = [] } = /** @type {Json} */ (error);
      const sheets =
        /sheet/.test(message) &&
        (await apiForm("import_inventory", { fields: { sheet: { required: true } } }));
      if (mine !== latest) return;
      show(
        h(
          "div",
          { role: "alert" },
          ui.notice("fault", sentence(message.replace("--sheet", "the field below"))),
        ),
        errors.length > 0 && pagedRecords([["Faulty row", (row) => row.text]], errors),
        sheets && formBlock(sheets, "Preview this sheet", (values) => take(chosen, values.sheet)),
      );
    }
  }

  const zone = h(
    ".drop",
    h("strong", "Drop a CSV or Excel file here"),
    ui.quiet("It needs the columns name, host and model. You see a preview first."),
    h(
      ".actions",
      filePicker("Choose a spreadsheet", ".csv,.tsv,.txt,.xlsx", take),
      ui.button("Download an example", () => save("units.csv", new Blob([TEMPLATE]))),
    ),
  );
  // The whole page takes the drop: a near miss must not make the browser open the file.
  for (const kind of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
    const listener = (/** @type {DragEvent} */ event) => {
      event.preventDefault();
      zone.classList.toggle("over", kind === "dragover");
      const files = kind === "drop" ? [...(event.dataTransfer?.files ?? [])] : [];
      if (files.length > 1) show(ui.failure(new Error("Drop one file at a time")));
      else if (files.length) take(files[0]);
    };
    document.addEventListener(kind, listener, { signal: view.signal });
  }
  return ui.card("From a spreadsheet", [zone, results]);
}
