// Groups of tiles, one for each unit. The whole map is one stop of the Tab key; arrow keys move within it.

import { h } from "./dom.js";
import { icon, stateText, toneOf } from "./states.js";
import { counted } from "./words.js";

const MOST_NAMED = 120;
const PLAIN = ["ok", "pending"];

function move(event) {
  const tiles = [...event.currentTarget.querySelectorAll(".tile")];
  const at = tiles.indexOf(event.target);
  const here = event.target.getBoundingClientRect();
  const inLine = (tile) => Math.abs(tile.getBoundingClientRect().left - here.left) < here.width / 2;
  const next = {
    ArrowRight: () => tiles[at + 1],
    ArrowLeft: () => tiles[at - 1],
    ArrowDown: () => tiles.slice(at + 1).find(inLine),
    ArrowUp: () => tiles.slice(0, at).findLast(inLine),
    Home: () => tiles[0],
    End: () => tiles.at(-1),
  }[event.key];
  if (!next) return;
  event.preventDefault();
  next()?.focus();
}

/** Groups are [title, tiles, its units if not all have tiles], and a tile is {name, state, href}. */
export function tileMap(groups) {
  const named = groups.reduce((sum, [, tiles]) => sum + tiles.length, 0) <= MOST_NAMED;
  const first = groups[0][1][0];
  const tile = (one) =>
    h(
      "a.tile",
      {
        href: one.href,
        class: toneOf(one.state),
        title: `${one.name}: ${stateText(one.state)}`,
        tabindex: one === first ? 0 : -1,
        "data-key": one.name,
        "data-state": one.state,
      },
      (named || !PLAIN.includes(one.state)) && icon(one.state),
      named && h("span", one.name),
    );
  const group = ([title, tiles, size = tiles.length]) =>
    h(
      ".group",
      { "data-key": `=${title}` },
      h("h3", title, h("span.quiet", size > tiles.length && `${tiles.length} of `, counted(size, "unit"))),
      h(".tiles", tiles.map(tile)),
    );
  return h(".map", { class: named && "named", onkeydown: move }, groups.map(group));
}
