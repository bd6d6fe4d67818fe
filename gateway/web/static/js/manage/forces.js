// Forces: listing, setting and releasing them.

import { may, path, post } from "../api.js";
import { h } from "../dom.js";
import { formDialog } from "../forms/form.js";
import { askingButton, listCard, madeBy } from "../forms/lists.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { manageHeading } from "./heading.js";

/** @type {(name: string, reload: () => void) => void} */
const force = (name, reload) =>
  formDialog("force_values", {
    title: `Force values on ${name}?`,
    verb: `Force on ${name}`,
    danger: true,
    intro: ui.notice(
      "warning",
      "A force overrides the program at once, interlocks included. The machine may move.",
    ),
    fields: {
      values: { example: "Pump1=1", hint: "Tags or addresses." },
      duration: { label: "For how long", example: "5m", hint: "If empty, the gateway's usual time." },
    },
    act: (request) => post(path`/units/${name}/force`, request).finally(reload),
  });

/** Of one unit, or without a name of all. @type {(view: any, name?: string) => Promise<HTMLElement>} */
export const forcesCard = (view, name) =>
  listCard(view, {
    title: "Forces",
    route: "/forces",
    query: { target: name },
    events: /force|^alarm\./,
    key: (one) => `${one.unit} ${one.address}`,
    empty: ["The gateway holds no force", "A unit cannot report those that were set with the vendor's tool."],
    columns: [
      ["Unit", (one) => ui.unitLink(one.unit)],
      ["Tag", (one) => [one.tag, h("small", `${one.address}, ${one.type}`)]],
      ["Value", (one) => String(typeof one.value === "boolean" ? Number(one.value) : one.value)],
      ["Ends", (one) => [ui.when(one.expires_at), " ", one.overdue && badge("fault", "Overdue")]],
      ["Set by", madeBy],
    ],
    actions: may("operate")
      ? (one, reload) =>
          askingButton(
            "Release",
            `${one.tag} on ${one.unit}`,
            "The program controls it again, and the machine may move.",
            () => post(path`/units/${one.unit}/unforce`, { tags: [one.tag] }).finally(reload),
          )
      : undefined,
    tools: (reload) =>
      name &&
      may("operate") && [
        ui.button("Force values", () => force(name, reload)),
        askingButton(
          "Release all",
          `on ${name}`,
          "Those of the vendor's tool end too, and the machine may move.",
          () => post(path`/units/${name}/unforce`, { all: true }).finally(reload),
        ),
      ],
  });

/** @type {(view: any) => Promise<any[]>} */
export const forcesPage = async (view) => [
  manageHeading("Forces"),
  await forcesCard(view),
  may("operate") && h("p.quiet", "To force a value, open its unit."),
];
