// A dry run, as the rollout form and the confirmations show it.

import { may } from "./api.js";
import { h } from "./dom.js";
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

/** The options that can be changed beside a plan. A change needs a new plan, and `stale` hears of it. */
function optionsView(names, chosen, stale) {
  const control = (name) =>
    name === "emergency"
      ? may("emergency") &&
        ui.field(
          "Emergency, and its reason",
          h("input", { "data-option": name, maxlength: 255, value: chosen[name] }),
          "With a reason, it goes at once, past approval and windows. That raises an alarm that only another person can close.",
        )
      : ui.tickBox(FLAGS[name][0], { "data-option": name, checked: Boolean(chosen[name]) }, FLAGS[name][1]);
  const element = h(".stack.close.options", { oninput: stale }, names.map(control));
  const read = () =>
    Object.fromEntries(
      [...element.querySelectorAll("input")]
        .map((input) => [input.dataset.option, input.type === "checkbox" ? input.checked : input.value.trim()])
        .filter(([, value]) => value),
    );
  return [element, read];
}

/**
 * For work that makes a rollout. `send(dryRun, extra)` asks the gateway, with `extra` in the request's body:
 * the `options` that the person has chosen, and for the start the digest of the plan that was shown.
 * `consent` is a loss that the person must tick.
 */
export async function confirmPlan(request, chosen = {}) {
  const { title, text, verb, send, consent, options = [] } = request;
  const waiting = ui.confirm({ title, content: h("p.quiet", "Checking the units. Nothing is changed yet…") });
  const [found, error] = await send(true, chosen).then(
    (dryRun) => [dryRun],
    (raised) => [null, raised],
  );
  if (!waiting.open) return;
  waiting.close();
  const hindrance = found && hindranceOf(found);
  const start = async () => go(`/rollouts/${(await send(false, { ...chosen, plan: found.plan.digest })).id}`);
  const [controls, read] = optionsView(options, chosen, () => {
    for (const button of dialog.querySelectorAll("button.danger")) button.disabled = true;
    again.classList.add("primary");
  });
  const again = ui.button("Plan again", () => {
    dialog.close();
    confirmPlan(request, read());
  });
  const act = found && !hindrance && start;
  const content = [
    found ? [h("p", hindrance ?? text), planView(found)] : ui.failure(new Error(adviceText(error.message))),
    controls,
    act && consent && ui.tickBox(consent, { required: true }),
  ];
  const dialog = ui.confirm({ title, content, verb, danger: true, act });
  dialog.querySelector("footer.actions:last-child > button").after(again);
  dialog.classList.toggle("wide", Boolean(found));
  dialog.scrollTo(0, 0); // the focus is at the foot, and the overrides are at the head
}
