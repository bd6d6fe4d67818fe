// Tag rules: which values are polled and recorded, and their limits.

import { may, post, remove } from "../api.js";
import { h } from "../dom.js";
import { formDialog } from "../forms/form.js";
import { askingButton, listCard, rowButton } from "../forms/lists.js";
import * as ui from "../widgets.js";
import { sentence } from "../words.js";
import { manageHeading, TARGET } from "./heading.js";

/** @import {Json} from "../forms/schema.js" */

const NO_OPTIONS = ["id", "target", "name", "updated_at", "updated_by"];

/** @type {(reload: () => void, rule?: Json) => void} */
function edit(reload, rule) {
  const which = rule && { target: rule.target, name: rule.name };
  formDialog("set_tag_rule", {
    title: rule ? `The rule for ${rule.name} on ${rule.target}` : "Add a tag rule",
    intro: `What you leave empty comes from a wider rule, the profile or the project.${rule ? "" : " A rule for the same units and tag is replaced."}`,
    verb: "Save the rule",
    values: rule ?? { target: "all" },
    without: Object.keys(which ?? {}),
    fields: {
      ...(!rule && { target: TARGET, name: { label: "Tag", hint: "A tag, a glob of tags, or an address." } }),
      record: { label: "Keep its history", hint: "" },
      unit: { label: "Unit of measure", hint: "", example: "bar" },
      low: { label: "Low limit" },
      high: { label: "High limit" },
    },
    more: {
      address: { hint: "To give an address the name above.", example: "W4:010" },
      type: { example: "INT" },
    },
    async act(values) {
      const { warning } = await post("/tags", { ...values, ...which });
      reload();
      if (warning)
        ui.confirm({ title: "The rule is saved", content: ui.notice("warning", sentence(warning)) });
    },
  });
}

/** @type {(rule: Json) => HTMLElement[]} */
const optionsOf = (rule) =>
  Object.entries(rule)
    .filter(([name, value]) => value !== null && !NO_OPTIONS.includes(name))
    .map(([name, value]) => h("span.chip", `${name}=${value}`));

/** @type {(view: any) => Promise<any[]>} */
export async function tagsPage(view) {
  const editable = may("operate", "fleet");
  const card = await listCard(view, {
    title: "Rules",
    route: "/tags",
    events: /^tag\./,
    key: (rule) => rule.id,
    empty: ["No tag rules yet", "A rule chooses values to poll, record and watch for limits."],
    columns: [
      ["Tag", (rule) => rule.name],
      ["Units", (rule) => rule.target],
      ["Options", optionsOf],
      ["Changed by", (rule) => [rule.updated_by, h("small", ui.when(rule.updated_at))]],
    ],
    actions: editable
      ? (rule, reload) => [
          rowButton("Edit", `${rule.name} on ${rule.target}`, () => edit(reload, rule)),
          askingButton(
            "Remove",
            `${rule.name} on ${rule.target}`,
            "Its limits and its recording end, unless another rule gives them.",
            () => remove(`/tags/${rule.id}`).then(reload),
          ),
        ]
      : undefined,
    tools: (reload) => editable && ui.button("Add a rule", () => edit(reload)),
  });
  return [manageHeading("Tag rules"), card];
}
