// A card that lists what a route holds, and the dialogs that change it.

import { list } from "../api.js";
import { h, patch } from "../dom.js";
import * as ui from "../widgets.js";

/**
 * @import {Json} from "./schema.js"
 * @typedef {[string, (item: Json) => any, string?]} Column
 * @typedef {object} Listing
 * @property {string} title
 * @property {string} route
 * @property {Json} [query]
 * @property {RegExp} events The kinds of event after which it is read again.
 * @property {Column[]} columns
 * @property {(item: Json) => string | number} key
 * @property {[string, string?]} empty
 * @property {(item: Json, reload: () => void) => any} [actions] For each row.
 * @property {(reload: () => void) => any} [tools] For the card.
 */

const ROWS = 50;

/** A table, a page at a time. @type {(columns: Column[], items: Json[], rows?: number) => HTMLElement} */
export function pagedRecords(columns, items, rows = ROWS) {
  const body = h("div");
  const turn = (/** @type {number} */ page) => {
    const [shown, pager] = ui.paged(items, page, rows, turn);
    patch(body, ui.table(columns, shown), pager);
  };
  turn(0);
  return body;
}

/** @type {(view: any, listing: Listing) => Promise<HTMLElement>} */
export async function listCard(view, { title, route, query, events, columns, key, empty, actions, tools }) {
  const body = h("div");
  let [items, page] = [/** @type {Json[]} */ ([]), 0];

  function show(turnTo = page) {
    page = turnTo;
    const [shown, pager] = ui.paged(items, page, ROWS, show);
    /** @type {Column[]} */
    const last = actions ? [["Actions", (item) => h(".actions", actions(item, reload)), "row-actions"]] : [];
    patch(body, items.length ? [ui.table([...columns, ...last], shown, key), pager] : ui.empty(...empty));
  }

  async function load() {
    items = await list(route, query);
    show();
  }

  const reload = view.follow(["event"], load, { only: (/** @type {Json} */ one) => events.test(one.kind) });
  await load();
  return ui.card(title, body, tools?.(reload));
}

/** A row's button, which says to a screen reader whose it is. @type {(verb: string, name: string, act: () => void) => HTMLElement} */
export const rowButton = (verb, name, act) =>
  ui.button(verb, act, { "aria-label": `${verb} ${name}`, "data-key": verb });

/** The same, for an action that asks first. @type {(verb: string, name: string, text: string, act: () => Promise<any>) => HTMLElement} */
export const askingButton = (verb, name, text, act) =>
  rowButton(verb, name, () =>
    ui.confirm({ title: `${verb} ${name}?`, content: h("p", text), verb, danger: true, act }),
  );

/** For work without a dialog of its own, whose failure must still be seen. @type {(title: string, work: () => Promise<any>) => () => Promise<void>} */
export const reporting = (title, work) => () =>
  work().catch((error) => ui.confirm({ title, content: ui.failure(error) }));

/** @type {(item: Json) => any} */
export const madeBy = (item) => [item.created_by, h("small", ui.when(item.created_at))];
