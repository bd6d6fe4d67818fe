// Two revisions side by side.

import { get, path } from "../api.js";
import { fill, h } from "../dom.js";
import { blockDifference } from "../ladder/difference.js";
import * as ui from "../widgets.js";
import { sentence } from "../words.js";

const MOST_COMPARED = 250_000; // pairs of words

/** Both texts, with the words that are not in their longest common run marked. */
function marked(before, after) {
  const [a, b] = [before, after].map((text) => text.match(/[\w:.]+|\s+|./gs) ?? []);
  if (a.length * b.length > MOST_COMPARED) return [before, after];
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      common[i][j] = a[i] === b[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  const [left, right] = [[], []];
  for (let [i, j] = [0, 0]; i < a.length || j < b.length;) {
    if (a[i] === b[j]) {
      left.push(a[i++]);
      right.push(b[j++]);
    } else if (j === b.length || (i < a.length && common[i + 1][j] >= common[i][j + 1]))
      left.push(h("del", a[i++]));
    else right.push(h("ins", b[j++]));
  }
  return [left, right];
}

function row(label, change, before, after) {
  const sides =
    before && after ? marked(before, after) : [before && h("del", before), after && h("ins", after)];
  return h(
    "tr",
    h("th", { scope: "row" }, label, h("small", change)),
    sides.map((side) => h("td", { class: !side && "absent" }, h("code", side))),
  );
}

function sections(diff, sides) {
  const section = (title, rows) =>
    ui.card(
      title,
      h(
        "table.diff",
        h(
          "thead",
          h(
            "tr",
            h("td"),
            sides.map((side) => h("th", { scope: "col" }, side)),
          ),
        ),
        h("tbody", rows),
      ),
    );
  const entries = (title, changes) =>
    changes.length > 0 &&
    section(
      title,
      changes.map((one) => row(one.name, one.change, one.old, one.new)),
    );
  if (diff.empty) {
    return h(
      ".card",
      ui.empty(
        "No changes",
        "Logic, tags and settings are the same. Comments and descriptions are not compared.",
      ),
    );
  }
  return [
    ui.notice("info", sentence(diff.summary)),
    [...diff.retentive_moves, ...diff.warnings].map((text) => ui.notice("warning", text)),
    diff.blocks.map((block) => blockDifference(block, sides)),
    entries("Tags", diff.tags),
    entries("Settings", diff.settings),
  ];
}

export async function diffPage(view, name) {
  const base = path`/projects/${name}`;
  const project = await get(base);
  const body = h(".stack");
  view.remember({
    from: view.query.from ?? project.revisions.at(-2)?.revision ?? project.revision,
    to: view.query.to ?? project.revision,
  });

  async function load() {
    const { from, to } = view.query;
    const diff = await get(base + path`/revisions/${from}/diff`, { revision: to, ladder: true });
    fill(body, sections(diff, [`${name}@${from}`, `${name}@${to}`]));
  }

  const reload = view.paced(load, 0);
  const side = (label, key) => {
    const onchange = (event) => {
      view.remember({ [key]: event.target.value });
      reload();
    };
    const options = project.revisions.map(({ revision }) => [revision, `Revision ${revision}`]);
    return h("label.inline", label, ui.select(options, view.query[key], { onchange }));
  };
  await load();
  const trail = [
    ["/projects", "Projects"],
    [base, name],
  ];
  return [ui.heading("Changes", { trail, actions: [side("From", "from"), side("to", "to")] }), body];
}
