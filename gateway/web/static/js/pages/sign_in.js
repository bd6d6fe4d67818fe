import { post } from "../api.js";
import { h } from "../dom.js";
import { providerButton } from "../provider.js";
import { failure, field, submitting } from "../widgets.js";

export function signInPage(signedIn, error) {
  document.title = "Sign in · xm-gateway";
  const errors = h("div", error && failure(error));
  const onsubmit = submitting(errors, async (form) =>
    signedIn(await post("/session", { token: form.get("token") })),
  );
  return h(
    "main.sign-in",
    h(
      "form.card.stack",
      { onsubmit },
      h("h1.brand", h("img", { src: "static/icon.svg", alt: "" }), "xm-gateway"),
      providerButton(errors),
      field(
        "Access token",
        h("input", { name: "token", type: "password", required: true, autocomplete: "off" }),
      ),
      errors,
      h("button", "Sign in"),
      h(
        "p.quiet",
        ["On the gateway's machine, ", h("code", "xmgw console"), " prints a link that signs you in. "],
        ["An admin can make you a token with ", h("code", "xmgw token create"), "."],
      ),
    ),
  );
}
