// Links to files. The browser would drop a refusal in silence, so the page fetches the file itself.

import { h } from "./dom.js";
import { saveReply } from "./forms/files.js";
import { announce } from "./outcomes.js";
import { sentence } from "./words.js";

/**
 * @param {string} address
 * @param {string} [name]
 */
async function save(address, name) {
  const response = await fetch(address, { cache: "no-store" }).catch(() => {
    throw new Error("the gateway did not answer");
  });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    throw new Error(problem.detail ?? `the gateway answered ${response.status}`);
  }
  await saveReply(response, name);
}

/**
 * @param {string} text
 * @param {string} href
 * @param {string} [name] of the file, where the gateway gives none
 */
export function downloadLink(text, href, name) {
  /** @param {Event} event */
  async function onclick(event) {
    event.preventDefault();
    const link = /** @type {HTMLElement} */ (event.currentTarget);
    link.ariaBusy = "true";
    await save(href, name).catch((error) =>
      announce("fault", h("strong", `${text}: nothing was downloaded. `), sentence(error.message)),
    );
    link.ariaBusy = null;
  }
  return h("a.button", { href, download: name ?? true, onclick, "data-key": text }, text);
}
