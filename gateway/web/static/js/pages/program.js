// A revision as ladder rungs, by itself or live against a unit that holds it.

import { get, path, queryText } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { Listing } from "../ladder/listing.js";
import { operandsOf } from "../ladder/nodes.js";
import { printable } from "../ladder/printing.js";
import { showToolTips } from "../ladder/tips.js";
import { readPicture, watch } from "../ladder/watching.js";
import { live } from "../live.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { compare, revisionText } from "../words.js";

const WIDEST_PAGE = 1040; // as in ladder.css. Wider rungs would print too small
const BESIDE_RUNGS = 76; // the numbers' column, and the card's edges

function roomForRungs() {
  const main = document.querySelector("main");
  return (
    Math.min(main.clientWidth, WIDEST_PAGE) -
    2 * parseFloat(getComputedStyle(main).paddingLeft) -
    BESIDE_RUNGS
  );
}

export async function programPage(view, name, revision) {
  const { unit, expanded } = view.query;
  const label = `${name}@${revision}`;
  const ladder = await get(path`/projects/${name}/revisions/${revision}/ladder`, { unit, expanded });
  view.signal.throwIfAborted();
  const listing = new Listing(ladder.blocks, roomForRungs(), view.signal);
  const [found, status] = [ui.quiet(), h("span.status")];
  const key = h(
    "p.quiet.key",
    "A heavy line has power. A filled contact is closed, and a filled coil is on. A dashed line cannot be read.",
  );

  function find(q) {
    view.remember({ q });
    fill(found, listing.search(q));
  }

  function reopen(changes) {
    go(`${view.route}${queryText({ ...view.query, ...changes })}`);
  }

  const against = ui.select([], "", { onchange: (event) => reopen({ unit: event.target.value }) });
  function listHolders() {
    const holders = [...live.units.values()]
      .filter((one) => revisionText(one.program) === label)
      .map((one) => one.name);
    const units = [...new Set([...holders, ...(unit ? [unit] : [])])].sort(compare);
    patch(against, ui.choices([["", units.length ? "No unit" : "No unit holds it"], ...units], unit ?? ""));
    against.disabled = !units.length;
  }
  listHolders();
  view.follow(["unit", "removed"], listHolders, { gap: 1000 });
  const tags = new Set(listing.rows.flatMap((row) => operandsOf(row.rung).map((operand) => operand.name)));
  const box = ui.searchBox("Find a tag or an address", view.query.q, find);
  box.setAttribute("list", "tags");
  const expand = {
    checked: Boolean(expanded),
    onchange: (event) => reopen({ expanded: event.target.checked ? "true" : "" }),
  };

  find(view.query.q ?? "");
  showToolTips(listing.element, view.signal);
  if (unit) watch(view, listing, unit, label, (text) => patch(status, text));
  const filter = () => (view.query.q?.trim() ? `Only ${found.textContent}: those with "${view.query.q}".` : "");
  const source = unit && { unit, read: (rows) => readPicture(listing, rows, unit, label) };
  const printing = printable(listing, view.signal, filter, source || undefined);
  return [
    ui.heading(label, {
      trail: [
        ["/projects", "Projects"],
        [path`/projects/${name}?revision=${revision}`, name],
      ],
      about: h("span", `Ladder for ${ladder.model}, read-only`, unit && [", against ", ui.unitLink(unit)]),
      actions: ui.button("Print", printing.start),
    }),
    h(
      ".toolbar.sticky",
      box,
      h("datalist", { id: "tags" }, ui.choices([...tags].sort(compare))),
      found,
      ladder.has_function_blocks && ui.tickBox("Expand function blocks", expand),
      status,
      h("label.inline", "Live values from", against),
    ),
    printing.caption,
    ladder.blocks.length ? listing.element : h(".card", ui.empty("This revision has no logic")),
    unit && key,
  ];
}
