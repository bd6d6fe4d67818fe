// A printed ladder is one moment of the whole program, and says which.

import { h } from "../dom.js";
import { live } from "../live.js";
import { sentence, timeText, ZONE } from "../words.js";

/** @import { Listing, Picture, Row } from "./listing.js" */

/**
 * The browser's own Print cannot wait for a unit, so it gives the rungs without values.
 * @param {Listing} listing
 * @param {AbortSignal} signal
 * @param {() => string} filter words for the search that hides rungs, if there is one
 * @param {{unit: string, read: (rows: Row[]) => Promise<Picture>}} [source]
 */
export function printable(listing, signal, filter, source) {
  const caption = h("p.printed");
  const shown = () => listing.rows.filter(({ row }) => !row.hidden);
  const now = () => `${timeText(live.now())} (${ZONE})`;
  /** @type {{picture: Picture | null, words: string} | null} */
  let taken = null;

  async function start() {
    try {
      const picture = await source?.read(shown());
      if (picture) taken = { picture, words: `Values read from ${source?.unit} at ${now()}.` };
    } catch (error) {
      const cause = sentence(/** @type {Error} */ (error).message);
      taken = { picture: null, words: `Printed at ${now()}, without live values. ${cause}` };
    }
    print();
  }

  function prepare() {
    listing.show(taken?.picture ?? null, shown());
    caption.textContent = `${taken?.words ?? `Printed at ${now()}, without live values.`} ${filter()}`;
  }

  function finish() {
    taken = null;
    listing.show(null, shown());
  }

  /** @param {KeyboardEvent} event */
  function shortcut(event) {
    if (event.key !== "p" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    start();
  }

  addEventListener("beforeprint", prepare, { signal });
  addEventListener("afterprint", finish, { signal });
  addEventListener("keydown", shortcut, { signal });
  return { caption, start };
}
