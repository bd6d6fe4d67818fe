// Signing in through the identity provider, for this browser or for `xmgw login`.

import { get, post } from "./api.js";
import { fill, h } from "./dom.js";
import { apiForm, formBlock } from "./forms/form.js";
import { reporting } from "./forms/lists.js";
import { grantText } from "./manage/access.js";
import * as ui from "./widgets.js";
import { timeText } from "./words.js";

/** @import {Json} from "./forms/schema.js" */

const PAGE = "xmgw.page-before-sign-in";
export const LOGIN = /^#\/login\/([0-9a-f]{64})(?:\?(.*))?$/;

/** @type {(wishes?: Json) => Promise<void>} */
async function leave(wishes = {}) {
  const { url } = await post("/session/provider", wishes);
  sessionStorage.setItem(PAGE, wishes.login ? "" : location.hash);
  location.assign(url);
}

/** Fills itself if the gateway has a provider. @type {(errors: HTMLElement) => HTMLElement} */
export function providerButton(errors) {
  const place = h(".stack");
  const go = () => leave().catch((error) => fill(errors, ui.failure(error)));
  get("/session/provider").then(
    (/** @type {Json | null} */ provider) =>
      provider &&
      fill(
        place,
        ui.button(`Sign in with ${provider.label}`, go, { class: "primary" }),
        h("p.quiet", "Or use a token:"),
      ),
    () => {}, // a token can still be typed
  );
  return place;
}

/** The session or login that the provider has just sent this browser back for, if any. @returns {Promise<Json | null>} */
export async function comeBack() {
  const { code, state, error, error_description } = Object.fromEntries(new URLSearchParams(location.search));
  if (!(code && state) && !error) return null;
  const page = sessionStorage.getItem(PAGE);
  sessionStorage.removeItem(PAGE);
  history.replaceState(null, "", location.pathname + (page ?? ""));
  if (!error) return post("/session/provider/return", { code, state });
  if (page === null) return null; // anyone can put words into a link
  throw new Error(`the identity provider refused the sign-in: ${error_description || error}`);
}

/** @type {(title: string, ...content: any[]) => HTMLElement} */
function notePage(title, ...content) {
  document.title = `${title} · xm-gateway`;
  return h("main.sign-in", h(".card.stack", h("h1", title), content));
}

/** @type {(login: Json) => HTMLElement} */
export const loggedInPage = ({ name, expires_at }) =>
  notePage(
    "Your terminal is signed in",
    h("p", `It acts as ${name} until ${timeText(expires_at)}. You can close this page.`),
  );

/** For the link that `xmgw login` prints. @returns {Promise<HTMLElement>} */
export async function loginPage() {
  const [, login, query] = location.hash.match(LOGIN) ?? [];
  const selector = new URLSearchParams(query).get("selector") ?? "";
  const form = await apiForm("leave_for_provider", {
    fields: { login_code: { label: "The code in your terminal", hint: "", required: true } },
  });
  return notePage(
    "Sign in a terminal",
    ui.notice(
      "warning",
      "Go on only if you have just run ",
      h("code", "xmgw login"),
      " yourself. Whoever made this link and code will act in your name.",
    ),
    formBlock(form, "Sign in", (values) => leave({ ...values, login, selector })),
  );
}

/** For a person whose groups have several selectors. @type {(user: Json) => any[]} */
export const otherGrants = ({ grants, selector }) =>
  grants
    .filter((/** @type {Json} */ grant) => grant.selector !== selector)
    .map((/** @type {Json} */ grant) =>
      ui.button(
        `Work as ${grantText(grant)}`,
        reporting("You are still signed in as before", () => leave({ selector: grant.selector ?? "all" })),
        { class: "grant" },
      ),
    );
