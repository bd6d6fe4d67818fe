// Adding, editing, exporting and retiring units, one or many.

import { get, list, may, path, post, remove, send, url } from "../api.js";
import { h } from "../dom.js";
import { saveReply } from "../forms/files.js";
import { formDialog } from "../forms/form.js";
import { description } from "../forms/schema.js";
import * as ui from "../widgets.js";
import { forEach, namesOf, subjectOf } from "./outcomes.js";

/** @import {Json} from "../forms/schema.js" */

const LABELS = { example: "area=east", hint: "They group units for rollouts and searches." };
const DHCP = {
  label: "Address",
  words: { "": "Not known: taken as static", true: "From DHCP", false: "Static" },
  hint: "A unit cannot report this.",
};
const MORE = {
  enabled: { hint: "A disabled unit is not polled, and takes no rollouts." },
  zone: { label: "Time zone", suggest: Intl.supportedValuesOf("timeZone") },
  transport: { label: "Download by", words: { tftp: "TFTP", modbus: "Modbus" } },
  poll_via: { words: { xm: "The XM protocol", modbus: "Modbus" } },
  dialect: { words: { srs: "SRS", xmps1000: "XMPS-1000" } },
  tftp_port: { label: "TFTP port" },
  modbus_port: { hint: "A profile may have another default." },
};

async function layout() {
  /** @type {[Json, Json[]]} */
  const [api, profiles] = await Promise.all([description(), list("/profiles")]).catch(() => [{}, []]);
  const models = [
    ...(api.components?.schemas.UnitConfig.properties.model.examples ?? []),
    ...profiles.map((one) => one.name),
  ];
  const fields = {
    name: { example: "pump-01" },
    host: { example: "192.168.15.60", hint: "Its IP address or host name." },
    model: { suggest: models, hint: "An XM model, or the profile of a Modbus device." },
    dhcp: DHCP,
    labels: LABELS,
    note: {},
  };
  return { fields, more: MORE };
}

export async function addUnit() {
  formDialog("add_unit", {
    ...(await layout()),
    title: "Add a unit",
    verb: "Add the unit",
    act: (config) => post("/units", config),
  });
}

/** @type {(name: string, changes: Json) => Promise<any>} */
const change = (name, changes) => send("PATCH", url(path`/units/${name}`), changes);

/** @type {(name: string) => Promise<void>} */
export async function editUnit(name) {
  const [values, looks] = await Promise.all([get(path`/units/${name}`), layout()]);
  formDialog("UnitConfig", {
    ...looks,
    values,
    title: `Edit ${name}`,
    intro: "This changes the gateway's record. Nothing is written to the unit.",
    verb: "Save",
    act: (_all, form) => change(name, form.changes()),
  });
}

/** @type {(names: string[]) => void} */
export function editUnits(names) {
  const enabled = ui.select(
    [
      ["", "Leave as it is"],
      ["true", "Enable"],
      ["false", "Disable"],
    ],
    "",
  );
  formDialog("UnitConfig", {
    title: `Edit ${subjectOf(names)}`,
    intro: [
      namesOf(names),
      h("p", "What you leave empty stays as each unit has it."),
      ui.field("Polling and rollouts", enabled),
    ],
    verb: `Change ${subjectOf(names)}`,
    fields: {
      labels: { ...LABELS, hint: "Other labels stay. A name with no value, like line=, removes that label." },
      note: {},
      zone: MORE.zone,
      dhcp: { ...DHCP, words: { ...DHCP.words, "": "Leave as it is" } },
      poll_interval: {},
      drift_interval: {},
    },
    act({ labels, ...changes }) {
      if (labels)
        changes.labels = Object.fromEntries(Object.entries(labels).map(([key, text]) => [key, text || null]));
      if (enabled.value) changes.enabled = enabled.value === "true";
      if (!Object.keys(changes).length) throw new Error("Fill in what is to change");
      return forEach(names, "changed", (name) => change(name, changes));
    },
  });
}

/** @type {(names: string[]) => void} */
export const retireUnits = (names) =>
  ui.confirm({
    title: `Retire ${subjectOf(names)}?`,
    content: [
      names.length > 1 && namesOf(names),
      h(
        "p",
        "A retired unit is no longer polled, and takes no rollouts. The machine itself goes on as it is, and its history stays. This cannot be undone.",
      ),
    ],
    verb: `Retire ${subjectOf(names)}`,
    danger: true,
    act: () => forEach(names, "retired", (name) => remove(path`/units/${name}`)),
  });

/** Without names, all. @type {(names?: string[]) => void} */
export const exportUnits = (names) =>
  formDialog("export_selection", {
    title: `Export ${names ? subjectOf(names) : "all units"}`,
    intro: may("administer") && "You can edit the file, and import it again.",
    verb: "Download",
    fields: { format: { words: { csv: "CSV", xlsx: "Excel workbook" } } },
    act: async (request) =>
      saveReply(await send("POST", url("/inventory/export"), { ...request, to: names ?? ["all"] })),
  });
