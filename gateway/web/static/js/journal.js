// A live list of stored entries, newest first, with its filters in the page's address.

import { list } from "./api.js";
import { h, patch } from "./dom.js";
import * as ui from "./widgets.js";

export const SEVERITIES = [
  ["", "Any severity"],
  ["fault", "Faults"],
  ["warning", "Warnings"],
  ["info", "Information"],
];

/**
 * `queryOf` turns the page's query into the route's. `only` picks the `news` that changes the list.
 * `prepare` fetches what else the columns need.
 */
export async function journal(
  view,
  { route, queryOf, columns, nothing, actions = () => [], news = ["event"], only, prepare, rows = 50 },
) {
  const [body, tools] = [h("div"), h(".actions")];
  let most = rows;

  async function load() {
    const entries = await list(route, queryOf(view.query), most).catch((error) => {
      if (![404, 422].includes(error.status)) throw error;
      return Object.assign([], { error }); // a filter that the gateway refuses
    });
    await prepare?.(entries);
    const older = ui.button("Show older", () => {
      most += 2 * rows;
      reload();
    });
    const absence = entries.error ? ui.failure(entries.error) : nothing();
    patch(
      body,
      entries.length ? ui.table(columns, entries, (entry) => entry.id ?? entry.rollout_id) : absence,
      entries.more && h("footer.pager", older),
    );
    patch(tools, !entries.error && actions(entries));
  }

  function set(changes) {
    view.remember(changes);
    most = rows;
    patch(tools, actions([])); // an export must not wait for the list to follow the filter
    reload();
  }

  const reload = view.follow(news, load, { only, gap: 500 });
  await load();
  return { body, actions: tools, set, query: view.query };
}

export const filterText = (log, name, label) =>
  ui.searchBox(label, log.query[name], (text) => log.set({ [name]: text.trim() }));

export const filterSelect = (log, name, label, options) =>
  ui.select(options, log.query[name] ?? "", {
    "aria-label": label,
    onchange: (event) => log.set({ [name]: event.target.value }),
  });
