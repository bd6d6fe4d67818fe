// Tokens and people.

import { may, path, post } from "../api.js";
import { h } from "../dom.js";
import { formDialog } from "../forms/form.js";
import { askingButton, listCard, madeBy, rowButton } from "../forms/lists.js";
import { badge, stateText } from "../states.js";
import * as ui from "../widgets.js";
import { manageHeading } from "./heading.js";

/** @import {Json} from "../forms/schema.js" */

const ROLES = {
  viewer: "Viewer: only looks",
  publisher: "Publisher: pushes and plans, and touches no unit",
  approver: "Approver: approves rollouts",
  operator: "Operator: runs rollouts and units",
  engineer: "Engineer: an operator who also edits parameters and replaces units",
  auditor: "Auditor: reads everything, the audit log included",
  admin: "Admin: may do everything",
};

/** @type {(grant: Json) => string} */
export const grantText = ({ roles, selector }) =>
  `${roles.join(" and ")} of ${selector ?? "the whole fleet"}`;

/** @type {(token: Json) => void} */
function showSecret(token) {
  const onfocus = () => secret.select();
  const secret = h("input", { readonly: true, value: token.token, onfocus });
  const content = [
    h("p", `It belongs to ${token.person}, and is ${grantText(token)}.`),
    ui.field("The token", secret, "Copy it now. It cannot be shown again."),
  ];
  ui.confirm({ title: `${token.name} is created`, content });
  secret.focus();
}

/** @type {(reload: () => void) => void} */
const create = (reload) =>
  formDialog("create_token", {
    title: "Create a token",
    verb: "Create the token",
    fields: {
      name: { hint: "The audit log shows it." },
      person: {
        hint: "Whose it is, for the four-eyes rule. If empty: you, if you are listed under People, or else its name.",
      },
      roles: { required: true, words: ROLES },
      selector: { label: "Only these units", example: "area=east", hint: "If empty, the whole fleet." },
      expires_at: { label: "Expires", hint: "If empty, never." },
    },
    act: (request) => post("/tokens", request).then(showSecret).then(reload),
  });

/** @type {(revoked: Json) => void} */
function showOngoing({ name, rollouts, schedules }) {
  const part = (/** @type {Json} */ one) => ["made", "approved"].filter((word) => one[word]).join(" and ");
  const work = [
    ...rollouts.map((/** @type {Json} */ one) =>
      h("li", ui.rolloutLink(one.id), `, ${part(one)} in that name: ${stateText(one.state).toLowerCase()}`),
    ),
    ...schedules.map((/** @type {Json} */ one) =>
      h(
        "li",
        ui.link("/rollouts/schedules", `Schedule ${one.name}`),
        one.paused ? ", paused" : `, sending ${one.project}`,
      ),
    ),
  ];
  const content = work.length
    ? [
        ui.notice("warning", "These go on. Cancel or remove those that should not."),
        h("ul.stack.close", work),
      ]
    : h("p", "No rollout or schedule goes on in that name.");
  ui.confirm({ title: `${name} is revoked`, content });
}

/** @type {(name: string, reload: () => void) => void} */
const allow = (name, reload) =>
  formDialog("allow_person", {
    title: `Let ${name} sign in?`,
    intro: "Tokens that were revoked stay revoked.",
    verb: "Allow",
    fields: { new_account: { label: "They have a new account at the identity provider", wide: true } },
    act: (request) => post(path`/people/${name}/allow`, request).then(reload),
  });

/** @type {(view: any) => Promise<any[]>} */
export async function accessPage(view) {
  const [editable, events] = [may("administer"), /^(token|person)\./];
  const tokens = listCard(view, {
    title: "Tokens",
    route: "/tokens",
    events,
    key: (token) => token.name,
    empty: ["No tokens"],
    columns: [
      ["Name", (token) => [token.name, token.person !== token.name && h("small", `of ${token.person}`)]],
      ["Roles", grantText],
      [
        "Expires",
        (token) =>
          token.state === "expired" ? badge("warning", "Expired") : ui.when(token.expires_at) || "Never",
      ],
      ["Last used", (token) => ui.when(token.used_at) || "Never"],
      ["Created by", madeBy],
    ],
    actions: editable
      ? ({ name }, reload) =>
          askingButton(
            "Revoke",
            name,
            "It stops working at once, with every console that it has signed in. This cannot be undone.",
            () => post(path`/tokens/${name}/revoke`).then(showOngoing).then(reload),
          )
      : undefined,
    tools: (reload) => editable && ui.button("Create a token", () => create(reload)),
  });
  const people = listCard(view, {
    title: "People",
    route: "/people",
    events,
    key: (person) => person.name,
    empty: [
      "Nobody yet",
      "People appear here when they sign in through the identity provider, or are given a token.",
    ],
    columns: [
      ["Name", (person) => [person.name, " ", person.state === "revoked" && badge("cancelled", "Revoked")]],
      ["Roles from groups", (person) => person.grants.map(grantText).join("; ")],
      ["Tokens", (person) => person.tokens.join(", ")],
      ["Last sign-in", (person) => ui.when(person.signed_in_at) || "Never"],
    ],
    actions: editable
      ? ({ name, state, signed_in_at }, reload) => [
          (state === "revoked" || signed_in_at) && rowButton("Allow", name, () => allow(name, reload)),
          state !== "revoked" &&
            askingButton(
              "Revoke",
              name,
              "All their tokens and sign-ins end at once, and they get no new ones.",
              () => post(path`/people/${name}/revoke`).then(showOngoing).then(reload),
            ),
        ]
      : undefined,
  });
  return [manageHeading("Access"), await Promise.all([tokens, people])];
}
