// Searching the network for units, and registering those that were found.

import { post } from "../api.js";
import { fill, h } from "../dom.js";
import { apiForm, formBlock } from "../forms/form.js";
import { pagedRecords } from "../forms/lists.js";
import { description } from "../forms/schema.js";
import * as ui from "../widgets.js";
import { counted } from "../words.js";
import { forEach } from "./outcomes.js";

/** @import {Json} from "../forms/schema.js" */

export async function discoveryCard() {
  const { schemas } = (await description()).components;
  const results = h(".stack", { tabindex: -1 });
  const form = await apiForm("discover_units", {
    fields: {
      range: {
        label: "Addresses",
        hint: "A range like 192.168.15.0/24, no larger than /20. Nothing is written to what answers.",
        wide: true,
      },
    },
    more: { prefix: { label: "Start of their names" }, tftp_port: { label: "TFTP port" } },
    without: ["add"],
  });

  /** Registers exactly the units that are shown, which a second search might not. @type {(search: Json, found: Json[]) => HTMLElement} */
  function offer({ range: _range, prefix = schemas.Search.properties.prefix.default, ...shared }, found) {
    const isNew = (/** @type {Json} */ one) =>
      !one.unit && !one.note && schemas.UnitConfig.properties.model.examples.includes(one.model);
    const names = new Map(
      found.filter(isNew).map((one) => [
        one,
        h("input", {
          value: `${prefix}-${one.host.replace(/[.:]+/g, "-")}`,
          "aria-label": `Name for ${one.host}`,
        }),
      ]),
    );
    const errors = h("div");
    const onsubmit = ui.submitting(errors, async () => {
      const chosen = [...names].filter(([, input]) => input.value.trim());
      const byName = new Map(chosen.map(([one, input]) => [input.value.trim(), one]));
      if (!chosen.length) throw new Error("Give at least one unit a name");
      if (byName.size < chosen.length) throw new Error("Two units have the same name");
      await forEach([...byName.keys()], "added", async (name) => {
        const one = /** @type {Json} */ (byName.get(name));
        await post("/units", { ...shared, name, host: one.host, model: one.model });
        Object.assign(one, { unit: name });
        names.get(one).replaceWith(ui.unitLink(name));
        names.delete(one);
      });
      register.hidden = !names.size;
    });
    const register = h(
      ".actions",
      h("button.primary", "Register the new units"),
      ui.quiet("Clear a name to leave that unit out."),
    );
    const rows = pagedRecords(
      [
        ["Host", (one) => one.host],
        ["Model", (one) => one.model],
        ["MAC", (one) => one.mac],
        ["Name", (one) => [names.get(one) ?? (one.unit && ui.unitLink(one.unit)), h("small", one.note)]],
      ],
      found,
      found.length,
    );
    return h("form.stack", { onsubmit }, rows, errors, names.size > 0 && register);
  }

  /** @type {(request: Json) => Promise<void>} */
  async function search(request) {
    fill(results, h("p.loading", "Searching…"));
    const { found, probed, range, not_allowed } = await post("/discovery", request).finally(() =>
      fill(results),
    );
    const outside =
      not_allowed > 0 && ` The setting network.allow kept it from ${counted(not_allowed, "other")}.`;
    fill(
      results,
      h("p", { role: "status" }, `${found.length} of ${probed} addresses in ${range} answered.`, outside),
      found.length > 0 && offer(request, found),
    );
    results.focus();
  }

  return ui.card("From the network", [formBlock(form, "Search", search), results]);
}
