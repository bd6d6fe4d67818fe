// A revision as ladder rungs, by itself or live against a unit that holds it.

import { get, path, queryText } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { drawRung } from "../ladder/rung.js";
import { showToolTips } from "../ladder/tips.js";
import { live } from "../live.js";
import { obstacleOf, readTags } from "../reading.js";
import { badge } from "../states.js";
import { go } from "../view.js";
import * as ui from "../widgets.js";
import { capital, compare, counted, revisionText, secondText, sentence } from "../words.js";

const INTERVAL = 1000;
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

function drawBlock(block, width) {
  const rungs = block.rungs.map((rung, index) => {
    const drawn = drawRung(rung, width);
    const row = h(
      "li",
      h("span.number", index + 1),
      h("div", rung.comment && h("p", rung.comment), h(".scrolls", drawn.element)),
    );
    return { ...drawn, row };
  });
  const list = rungs.length
    ? h(
        "ol.ladder",
        rungs.map((rung) => rung.row),
      )
    : ui.empty("This block has no rungs");
  const title = block.kind === "block" ? block.name : `Function block ${block.name}`;
  const called = h("span.quiet");
  const card = ui.card(title, list, [called, ui.quiet(capital(block.heading))]);
  return { ...block, rungs, card, called };
}

/** Hides the rungs that do not name the tag. A whole name or address wins over parts of others. */
function search(blocks, text) {
  const wanted = text.trim().toLowerCase();
  const spellings = (operand) => [operand.name.toLowerCase(), operand.address.toLowerCase()];
  const rungs = blocks.flatMap((block) => block.rungs);
  const exact = rungs.some((rung) => rung.operands.some((operand) => spellings(operand).includes(wanted)));
  const fits = (operand) => spellings(operand).some((one) => (exact ? one === wanted : one.includes(wanted)));
  for (const rung of rungs) {
    const found = rung.operands.filter((operand) =>
      operand.element.classList.toggle("found", Boolean(wanted) && fits(operand)),
    );
    rung.row.hidden = Boolean(wanted) && !found.length;
  }
  for (const block of blocks) {
    block.card.hidden =
      Boolean(wanted) && block.rungs.every((rung) => rung.row.hidden) && !block.conditions.some(fits);
  }
  const shown = rungs.filter((rung) => !rung.row.hidden).length;
  return wanted ? `${shown} of ${counted(rungs.length, "rung")}` : counted(rungs.length, "rung");
}

/** Reads only the tags of the rungs in sight: a unit answers one request at a time. */
function watch(view, blocks, label, status) {
  const name = view.query.unit;
  const rungs = new Map(blocks.flatMap((block) => block.rungs).map((rung) => [rung.row, rung]));
  const inSight = new Set();

  function show(values, text) {
    for (const rung of inSight) rung.show(values);
    for (const { conditions, called } of blocks) {
      const skipped = values && conditions.some((contact) => values.get(contact.name) === contact.negated);
      patch(called, skipped && badge("stop", "Not running now"));
    }
    patch(status, text);
  }

  async function read() {
    const unit = live.units.get(name);
    try {
      const obstacle =
        obstacleOf(unit) ??
        (revisionText(unit.program) !== label || unit.program.state !== "in_sync"
          ? `it is not known to hold ${label}`
          : null);
      if (obstacle) throw new Error(obstacle);
      const operands = [
        ...[...inSight].flatMap((rung) => rung.operands),
        ...blocks.flatMap((block) => block.conditions),
      ];
      const results = await readTags(
        name,
        operands.filter((operand) => operand.address).map((operand) => operand.name),
      );
      const good = [...results.values()].filter((result) => result.quality === "good");
      if (results.size && !good.length) throw new Error(results.values().next().value.reason);
      if (live.state !== "live") return;
      const values = new Map(good.map((result) => [result.tag, result.value]));
      show(values, [
        badge(unit.mode, unit.mode === "run" ? "Live" : `Live, in mode ${unit.mode}`),
        ui.quiet(`, ${secondText(live.now())}`),
      ]);
    } catch (error) {
      show(null, badge("warning", `Not live: ${sentence(error.message)}`));
    }
  }

  const refresh = view.every(INTERVAL, read);
  const observer = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) {
        const rung = rungs.get(target);
        if (isIntersecting) inSight.add(rung);
        else if (inSight.delete(rung)) rung.show(null);
      }
      refresh();
    },
    { rootMargin: "400px" },
  );
  for (const row of rungs.keys()) observer.observe(row);
  view.signal.addEventListener("abort", () => observer.disconnect());
  live.addEventListener("state", () => live.state === "live" || show(null, badge("warning", "Not live")), {
    signal: view.signal,
  });
}

export async function programPage(view, name, revision) {
  const { unit, expanded } = view.query;
  const label = `${name}@${revision}`;
  const ladder = await get(path`/projects/${name}/revisions/${revision}/ladder`, { unit, expanded });
  view.signal.throwIfAborted();
  const width = roomForRungs();
  const blocks = ladder.blocks.map((block) => drawBlock(block, width));
  const area = h(
    ".stack",
    blocks.map((block) => block.card),
  );
  const [found, status] = [ui.quiet(), h("span.status")];
  const key = h(
    "p.quiet.key",
    "A heavy line has power. A filled contact is closed, and a filled coil is on. A dashed line cannot be read.",
  );

  function find(q) {
    view.remember({ q });
    fill(found, search(blocks, q));
  }

  function reopen(changes) {
    go(`${view.route}${queryText({ ...view.query, ...changes })}`);
  }

  const holders = [...live.units.values()]
    .filter((one) => revisionText(one.program) === label)
    .map((one) => one.name);
  const units = [...new Set([...holders, ...(unit ? [unit] : [])])].sort(compare);
  const against = ui.select([["", units.length ? "No unit" : "No unit holds it"], ...units], unit ?? "", {
    onchange: (event) => reopen({ unit: event.target.value }),
    disabled: !units.length,
  });
  const tags = new Set(
    blocks.flatMap((block) => block.rungs).flatMap((rung) => rung.operands.map((operand) => operand.name)),
  );
  const box = ui.searchBox("Find a tag or an address", view.query.q, find);
  box.setAttribute("list", "tags");
  const expand = {
    checked: Boolean(expanded),
    onchange: (event) => reopen({ expanded: event.target.checked ? "true" : "" }),
  };

  find(view.query.q ?? "");
  showToolTips(area, view.signal);
  if (unit) watch(view, blocks, label, status);
  return [
    ui.heading(label, {
      trail: [
        ["/projects", "Projects"],
        [path`/projects/${name}?revision=${revision}`, name],
      ],
      about: h("span", `Ladder for ${ladder.model}, read-only`, unit && [", against ", ui.unitLink(unit)]),
      actions: ui.button("Print", () => print()),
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
    blocks.length ? area : h(".card", ui.empty("This revision has no logic")),
    unit && key,
  ];
}
