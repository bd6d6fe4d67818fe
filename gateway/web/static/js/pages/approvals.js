// The rollouts that wait for an approval, and the page on which one is given.

import { get, list, may, path, post } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { announce } from "../outcomes.js";
import { wholePlan } from "../plans/whole.js";
import { badge, stateText } from "../states.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { counted, sentence } from "../words.js";
import { rolloutsHeading, subjectOf } from "./rollouts.js";

/**
 * @import { View } from "../view.js"
 * @typedef {object} Rollout
 * @property {number} id
 * @property {string} state
 * @property {string} reason
 * @property {string} created_at
 * @property {string} created_by
 * @property {string | null} next_start
 * @property {{note: string}} options
 * @property {{unit: string, state: string, reason: string}[]} deployments
 * @property {import("../plans/types.js").Plan | null} plan
 * @property {{wave: number, releases: string, units: number, text: string, may_approve: boolean, why_not: string} | null} awaiting
 */

/** @returns {Promise<Rollout[]>} */
const waiting = () => list("/rollouts", { state: "awaiting_approval", deployments: false });

/** @param {Rollout} rollout */
const isMine = (rollout) => Boolean(rollout.awaiting?.may_approve);

/**
 * Tells `found` how many rollouts wait for this person, now and after each change.
 * @param {View} view
 * @param {(count: number) => void} found
 */
export function countApprovals(view, found) {
  /** @type {Set<number>} */
  let ids = new Set();
  async function load() {
    ids = new Set((await waiting()).filter(isMine).map((one) => one.id));
    found(ids.size);
  }
  /** @param {Rollout} rollout */
  const only = (rollout) => isMine(rollout) !== ids.has(rollout.id);
  if (may("approve")) view.follow(["rollout"], load, { only, gap: 500 });
}

/** @param {Rollout} rollout */
const releases = ({ awaiting }) =>
  awaiting &&
  `${awaiting.releases === "all" ? "all that is left" : `wave ${awaiting.wave}`}, ${counted(awaiting.units, "unit")}`;

/** @type {[string, (rollout: Rollout) => unknown, string?][]} */
const COLUMNS = [
  ["Rollout", (one) => ui.link(`/approvals/${one.id}`, `Review rollout ${one.id}`), "name"],
  ["What", (one) => [subjectOf(one), h("small", one.options.note)]],
  ["Waits with", releases],
  [
    "Take care",
    ({ plan }) => [
      plan?.overrides.length ? badge("warning", counted(plan.overrides.length, "override")) : "",
      " ",
      plan?.differences.length ? badge("warning", "Changed") : "",
    ],
  ],
  ["Planned for", (one) => ui.when(one.next_start)],
  ["Asked", (one) => [ui.when(one.created_at), h("small", `by ${one.created_by}`)]],
];

/** @param {View} view */
export async function approvalsPage(view) {
  const body = h(".stack");
  async function load() {
    const all = await waiting();
    const [mine, others] = [all.filter(isMine), all.filter((one) => !isMine(one))];
    const why = [
      "Why not you",
      (/** @type {Rollout} */ one) => sentence(one.awaiting?.why_not || "it is ending"),
    ];
    patch(
      body,
      ui.card(
        "Waiting for you",
        mine.length ? ui.table(COLUMNS, mine) : ui.empty("Nothing waits for your approval"),
      ),
      others.length > 0 && ui.card("Waiting for someone else", ui.table([...COLUMNS, why], others)),
    );
  }
  await load();
  view.follow(["rollout"], load, { gap: 1000 });
  return [rolloutsHeading("Approvals"), body];
}

/**
 * The plan without the units that have had their turn.
 * @param {Rollout} rollout
 */
function rest({ plan, deployments }) {
  if (!plan) return ui.notice("warning", "An earlier release made this rollout, so it has no plan to show.");
  const left = new Set(
    deployments.filter((one) => ["pending", "deferred"].includes(one.state)).map((one) => one.unit),
  );
  const done = deployments.filter((one) => !left.has(one.unit));
  const states = [...new Set(done.map((one) => one.state))].map((state) =>
    badge(state, `${done.filter((one) => one.state === state).length} ${stateText(state).toLowerCase()}`),
  );
  return [
    wholePlan({ ...plan, units: plan.units.filter((one) => left.has(one.unit)) }, { rungs: true }),
    done.length > 0 && h("footer.legend", "Left out above, as their turn is over:", states),
  ];
}

/**
 * The plan stays as it was drawn. If it changes, the page says so, and takes the button away.
 * @param {View} view
 * @param {string} id
 */
export async function approvalPage(view, id) {
  const route = path`/rollouts/${id}`;
  const [body, news, decision] = [h(".stack"), h("div", { role: "status" }), h("div")];
  /** @type {Rollout} */
  let shown;

  /** @param {Rollout} rollout */
  function approvalForm(rollout) {
    const errors = h("div");
    /** @param {FormData} form */
    async function approve(form) {
      await post(`${route}/approve`, { reason: form.get("reason"), plan: rollout.plan?.digest });
      announce("ok", `Rollout ${id} was approved: ${releases(rollout)}.`);
      if (!view.signal.aborted) go(route);
    }
    const reason = ui.field("Reason", h("input", { name: "reason", maxlength: 255 }));
    return h(
      "form.stack",
      { onsubmit: ui.submitting(errors, approve, `Approving rollout ${id}`) },
      h("p", rollout.awaiting?.text),
      h(".fields.row", reason, h("button.primary", `Approve ${releases(rollout)}`)),
      errors,
    );
  }

  async function show() {
    shown = await get(route);
    const { awaiting, state, reason } = shown;
    const ended = `It is ${stateText(state).toLowerCase()}, and waits for no approval. `;
    const refusal = awaiting ? sentence(awaiting.why_not) : [ended, ui.link(route, "See how it goes")];
    fill(news);
    fill(decision, awaiting?.may_approve && ui.card("Your approval", approvalForm(shown)));
    fill(
      body,
      ui.heading(`Approval of rollout ${id}`, {
        trail: [
          ["/approvals", "Approvals"],
          [route, `Rollout ${id}`],
        ],
        about: h(
          "span",
          subjectOf(shown),
          `, asked for by ${shown.created_by} on `,
          ui.when(shown.created_at),
        ),
      }),
      awaiting && ui.notice("awaiting_approval", reason && `${sentence(reason)} `, awaiting.text),
      !awaiting?.may_approve && ui.notice("info", refusal),
      awaiting && ui.card("Plan", rest(shown)),
    );
  }

  async function compare() {
    /** @type {Rollout} */
    const now = await get(route, { deployments: false });
    /** @param {Rollout} one */
    const standing = (one) => [one.plan?.digest, one.awaiting?.wave, one.awaiting?.units].join();
    if (standing(now) === standing(shown)) return;
    const again = ui.button("Show it as it is now", async () => {
      await show().catch((error) => fill(news, ui.failure(error)));
      scrollTo(0, 0);
      document.querySelector("main")?.focus({ preventScroll: true });
    });
    const what = now.awaiting
      ? "The plan above is no longer the one that waits."
      : "It no longer waits for this approval.";
    fill(decision);
    patch(news, ui.notice("warning", h("p", h("strong", what)), again));
  }

  await show();
  view.follow(["rollout"], compare, { only: (/** @type {Rollout} */ one) => String(one.id) === id });
  return [body, h(".pinned", news), decision];
}
