// Changed rungs, drawn side by side.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import * as ui from "../widgets.js";
import { capital } from "../words.js";
import { drawRung } from "./drawing.js";

/**
 * @import { Drawing } from "./drawing.js"
 * @import { Rung } from "./nodes.js"
 * @import { Spot } from "./pen.js"
 * @typedef {{project: string, revision: number | string}} Revision
 * @typedef {object} RungChange
 * @property {string} change
 * @property {number | null} old_number
 * @property {number | null} new_number
 * @property {string} comment
 * @property {Rung | null} old_rung
 * @property {Rung | null} new_rung
 * @typedef {object} BlockChange
 * @property {string} name
 * @property {string} kind
 * @property {string | null} old_name
 * @property {string | null} old_heading
 * @property {string | null} new_heading
 * @property {RungChange[]} rungs
 */

const WIDTH = 520;
const AT_ONCE = 100; // rungs. More are drawn on request

/** The spots of either list that are not in their longest common run. @param {Spot[]} a @param {Spot[]} b */
function unmatched(a, b) {
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      const same = a[i].label === b[j].label;
      common[i][j] = same ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  const found = [];
  for (let [i, j] = [0, 0]; i < a.length || j < b.length; ) {
    if (a[i]?.label === b[j]?.label) [i, j] = [i + 1, j + 1];
    else if (j === b.length || (i < a.length && common[i + 1][j] >= common[i][j + 1])) found.push(a[i++]);
    else found.push(b[j++]);
  }
  return found;
}

/** @param {RungChange} change @param {string[]} sides */
function rungPair(change, sides) {
  const drawings = [change.old_rung, change.new_rung].map((rung) => rung && drawRung(rung, WIDTH));
  const [before, after] = drawings.map((drawing) => drawing?.spots ?? []);
  for (const spot of unmatched(before, after)) spot.element.classList.add("differs");
  const { old_number: was, new_number: now } = change;
  /** @param {Drawing | null} drawing @param {number} index */
  const side = (drawing, index) =>
    h(
      "div",
      { class: drawing ? ["before", "after"][index] : "absent" },
      h("small", drawing ? sides[index] : `Not in ${sides[index]}`),
      drawing && [h(".scrolls", drawing.element), h("code", drawing.element.getAttribute("aria-label"))],
    );
  const number = was && now && was !== now ? `${was} → ${now}` : (now ?? was);
  return h(
    "li",
    h("p", h("b", `Rung ${number}`), " ", ui.quiet(change.change, change.comment && ` · ${change.comment}`)),
    drawings.map(side),
  );
}

/** One block of a diff that was asked for with `ladder=true`. @param {BlockChange} block @param {string[]} sides */
export function blockDifference(block, sides) {
  const [list, waiting] = [h("ol.rung-changes"), [...block.rungs]];
  const more = ui.button("", drawMore);
  function drawMore() {
    list.append(...waiting.splice(0, AT_ONCE).map((change) => rungPair(change, sides)));
    more.textContent = `Show more: ${waiting.length} changed rungs are left`;
    more.hidden = !waiting.length;
  }
  drawMore();
  const headings = block.old_heading === block.new_heading ? [] : [block.old_heading, block.new_heading];
  const facts = ui.facts([
    ["Renamed from", block.old_name !== block.name && block.old_name],
    ...headings.map((heading, index) => [`In ${sides[index]}`, heading ?? "There is no such block"]),
  ]);
  return ui.card(`${capital(block.kind)} ${block.name}`, [facts.childElementCount > 0 && facts, list, more]);
}

/** A card for each block that differs between two revisions. @param {Revision} from @param {Revision} to */
export async function ladderDifference(from, to) {
  const query = { project: to.project, revision: to.revision, ladder: true };
  /** @type {{blocks: BlockChange[]}} */
  const diff = await get(path`/projects/${from.project}/revisions/${from.revision}/diff`, query);
  const sides = [from, to].map((one) => `${one.project}@${one.revision}`);
  return diff.blocks.map((block) => blockDifference(block, sides));
}
