// A dry run, as the rollout form and the confirmations show it.

import { h } from "./dom.js";
import { apiForm } from "./forms/form.js";
import { wholePlan } from "./plans/whole.js";
import { FLAGS, adviceText } from "./plans/wording.js";
import { go } from "./view.js";
import * as ui from "./widgets.js";

const changesNothing = (plan) =>
  plan.deployments.every((entry) => ["refused", "unchanged"].includes(entry.outcome));

/** Why a dry run cannot be started, if it cannot. */
export function hindranceOf(dryRun) {
  if (!dryRun.can_start) return `It cannot be started. ${adviceText(dryRun.why_not)}`;
  return changesNothing(dryRun) ? "This would change no unit." : null;
}

export const planView = (dryRun) =>
  wholePlan(dryRun.plan, { forecasts: dryRun.deployments, seconds: dryRun.expected_seconds });

export const EMERGENCY = {
  ignore_windows: { label: FLAGS.ignore_windows[0], hint: "", wide: true },
  emergency: {
    label: "Emergency, and its reason",
    hint: "With a reason, it goes at once, past approval and windows. That raises an alarm that only another person can close.",
    wide: true,
  },
};

export const PACE = {
  waves: {},
  soak: { hint: "How long each unit must stay well." },
  mode: {
    label: "Afterwards",
    words: { keep: "Keep each unit's mode", run: "Run, even if it was stopped", stop: "Leave stopped" },
  },
  approval: { words: { start: "Before the start", waves: "Before each wave" } },
  note: {},
};

/**
 * For work that makes a rollout. `send(dryRun, extra)` asks the gateway, with `extra` in the request's body:
 * the `options` that the person has chosen, and for the start the digest of the plan that was shown.
 * `options` are the arguments of `apiForm`, and a change in them needs a new plan. `consent` is a loss that the person must tick.
 */
export async function confirmPlan(request, chosen = {}) {
  const { title, text, verb, send, consent, options } = request;
  const waiting = ui.confirm({ title, content: h("p.quiet", "Checking the units. Nothing is changed yet…") });
  const [found, error] = await send(true, chosen).then(
    (dryRun) => [dryRun],
    (raised) => [null, raised],
  );
  const [source, layout] = options ?? [];
  const without = ["plan", "dry_run", ...(layout?.without ?? [])];
  const form = source && (await apiForm(source, { ...layout, without, values: chosen }).catch(() => null));
  if (!waiting.open) return;
  waiting.close();
  const hindrance = found && hindranceOf(found);
  const start = async () => go(`/rollouts/${(await send(false, { ...chosen, plan: found.plan.digest })).id}`);
  function stale() {
    for (const button of dialog.querySelectorAll("button.danger")) button.disabled = true;
    again.classList.add("primary");
  }
  const again = ui.button("Plan again", () => {
    try {
      const values = form ? form.read() : chosen;
      dialog.close();
      confirmPlan(request, values);
    } catch (fault) {
      if (!fault.status) throw fault; // else the form has marked its field
    }
  });
  const act = found && !hindrance && start;
  const content = [
    found ? [h("p", hindrance ?? text), planView(found)] : ui.failure({ ...error, message: adviceText(error.message) }),
    form && h(".options", { oninput: stale }, form.element),
    act && consent && ui.tickBox(consent, { required: true }),
  ];
  const dialog = ui.confirm({ title, content, verb, danger: true, act });
  dialog.querySelector("footer.actions:last-child > button").after(again);
  dialog.classList.toggle("wide", Boolean(found));
  dialog.scrollTo(0, 0); // the focus is at the foot, and the overrides are at the head
}
