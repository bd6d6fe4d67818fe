// What is done to a unit now and then: clocks, archives, resets, diagnosis, and another address or device.

import { may, path, post } from "../api.js";
import { h } from "../dom.js";
import { formDialog } from "../forms/form.js";
import { pagedRecords, reporting } from "../forms/lists.js";
import { confirmPlan } from "../plan.js";
import { badge } from "../states.js";
import { replaceUnit } from "../unit/replacing.js";
import * as ui from "../widgets.js";
import { capital, sentence } from "../words.js";
import { namesOf, showOutcomes, subjectOf } from "./outcomes.js";
import { editUnit, retireUnits } from "./registration.js";

/** @import {Json} from "../forms/schema.js" */

/** @type {(verb: string, send: (request: Json) => Promise<any>, text: string) => (names: string[]) => void} */
const forUnits = (verb, send, text) => (names) =>
  ui.confirm({
    title: `${verb} of ${subjectOf(names)}?`,
    content: [names.length > 1 && namesOf(names), h("p", text)],
    verb,
    act: async () => showOutcomes(verb, await send({ to: names })),
  });

export const setClocks = forUnits(
  "Set the clock",
  (request) => post("/units/set-clock", request),
  "Each unit gets the gateway's time, in its own time zone.",
);
export const fetchArchives = forUnits(
  "Fetch the archive",
  (request) => post("/units/back-up", request),
  "The gateway keeps a copy of the source archive that each unit holds. Nothing is written to a unit.",
);

/** @type {(name: string) => void} */
const reset = (name) =>
  formDialog("reset_unit", {
    title: `Reset ${name}?`,
    intro: ui.notice("warning", "The unit restarts. Expect the machine to start, even if it is stopped now."),
    verb: `Reset ${name}`,
    danger: true,
    fields: {
      kind: {
        wide: true,
        words: {
          warm: "Warm: keeps retained values",
          cold: "Cold: clears retained values",
          origin: "Origin: erases the program too",
        },
      },
      confirm: {
        wide: true,
        label: "The unit's name",
        hint: "Only for an origin reset, which needs an admin.",
      },
    },
    act: (request) => post(path`/units/${name}/reset`, request),
  });

/** @type {(name: string) => void} */
const diagnose = (name) =>
  ui.confirm({
    title: `Diagnose ${name}?`,
    content: h("p", "The gateway tries each way of reaching the unit, and changes nothing on it."),
    verb: "Diagnose",
    async act() {
      const { checks } = await post(path`/units/${name}/doctor`);
      const content = pagedRecords(
        [
          ["Check", (one) => capital(one.check)],
          ["Result", (one) => badge(one.result)],
          ["Detail", (one) => [one.detail, h("small", one.advice && sentence(one.advice))]],
        ],
        checks,
      );
      ui.confirm({ title: `Diagnosis of ${name}`, content }).classList.add("wide");
    },
  });

/** @type {(name: string) => void} */
const accept = (name) =>
  formDialog("accept_device", {
    title: `Accept another device as ${name}?`,
    intro:
      "The device that now answers at this address becomes the unit, which keeps its baseline. Nothing is written to it.",
    verb: "Accept the device",
    danger: true,
    fields: {
      mac: { label: "Its MAC", wide: true, hint: "From its label. No other device is then accepted." },
    },
    act: (request) => post(path`/units/${name}/accept`, request),
  });

/** @type {(name: string) => void} */
const changeAddress = (name) =>
  formDialog("NewAddress", {
    title: `Give ${name} another address`,
    verb: "Show the plan",
    async act(network) {
      const send = (/** @type {boolean} */ dryRun, extra = {}) =>
        post(path`/units/${name}/address`, { network, ...extra }, { dry_run: dryRun });
      await send(true); // so that a wrong value is shown at its field
      confirmPlan({
        title: `Move ${name} to ${network.address}?`,
        text: `${name} is stopped, and gets its baseline again with the new address.`,
        verb: `Move ${name}`,
        send,
      });
    },
  });

/** @type {(unit: Json, isXm: boolean) => HTMLElement | false} */
export function upkeepCard({ name, program }, isXm) {
  const [operator, admin] = [may("operate"), may("administer")];
  /** @type {[string, any, () => void][]} */
  const actions = [
    ["Edit", admin, reporting(`${name} cannot be edited`, () => editUnit(name))],
    ["Diagnose", operator && isXm, () => diagnose(name)],
    ["Set the clock", operator, () => setClocks([name])],
    ["Fetch its archive", operator && isXm, () => fetchArchives([name])],
    ["Reset", operator && isXm, () => reset(name)],
    ["Change its address", admin && isXm && program.project, () => changeAddress(name)],
    ["Replace", may("replace_units") && isXm && program.project, () => replaceUnit(name)],
    ["Accept another device", admin && isXm, () => accept(name)],
    ["Retire", admin, () => retireUnits([name])],
  ];
  const buttons = actions
    .filter(([, offered]) => offered)
    .map(([text, , act]) => ui.button(text, act, { "data-key": text }));
  return buttons.length > 0 && ui.card("Manage", h(".actions", buttons));
}
