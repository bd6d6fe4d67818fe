// Putting a spare in a unit's place.

import { path, post } from "../api.js";
import { formDialog } from "../forms/form.js";
import { confirmPlan, EMERGENCY, PACE } from "../plan.js";

/** @import {Json} from "../forms/schema.js" */

/** @type {(name: string) => void} */
export const replaceUnit = (name) =>
  formDialog("ReplaceRequest", {
    title: `Replace ${name} with a spare`,
    intro:
      "The spare gets this unit's address, baseline, parameters and last retained values, in one download. The old device must be off the network.",
    verb: "Show the plan",
    without: ["plan", "waves", "max_in_flight", "max_per", "tolerate", "on_failure"],
    fields: {
      host: {
        label: "Where the spare answers now",
        hint: "Leave it empty if the spare already has the unit's address.",
      },
      mode: PACE.mode,
      carry_retained: { label: "Carry the retained values over", wide: true },
    },
    more: EMERGENCY,
    async act(request) {
      /** @type {(dryRun: boolean, extra?: Json) => Promise<Json>} */
      const send = (dryRun, extra) =>
        post(path`/units/${name}/replace`, { ...request, ...extra }, { dry_run: dryRun });
      await send(true); // so that a wrong value is shown at its field
      confirmPlan({
        title: `Replace ${name}?`,
        text: `The spare becomes ${name}, which keeps its history.`,
        verb: `Replace ${name}`,
        send,
      });
    },
  });
