// The panel under the screen: problems with the memory use, find and replace, the cross-reference, the chart.

import { fill, h, patch } from "../dom.js";
import { icon } from "../states.js";
import * as ui from "../widgets.js";
import { capital, counted } from "../words.js";
import { isRung, itemsOf, stemOf } from "./model/document.js";
import { crossReference, find, replace } from "./model/search.js";

/**
 * @import { Mention } from "./model/search.js"
 * @import { Editor, Problem } from "./state.js"
 */

const MOST_LINES = 200;
const TABS = ["Problems", "Find and replace", "Cross-reference", "Timing chart"];

/** @param {Editor} editor @param {string | null} file @param {number} index @param {import("../ladder/nodes.js").Path} path */
function jump(editor, file, index, path) {
  editor.reveal(file, index, path);
  /** @type {HTMLElement | null} */ (document.querySelector(".canvas"))?.focus({ preventScroll: true });
}

/** @param {number} count */
const more = (count) => count > MOST_LINES && h("p.quiet", `${count - MOST_LINES} more are not listed.`);

/** @param {Editor} editor */
function problems(editor) {
  const { verdict } = editor;
  if (!verdict) return h("p.quiet", "Checking…");
  /** @param {Problem} problem */
  function line(problem) {
    const { file, statement, severity } = problem;
    const [index, state] = [
      statement === null ? 0 : editor.indexOf(problem),
      severity === "error" ? "fault" : "warning",
    ];
    const rung =
      statement === null
        ? 0
        : itemsOf(editor.files, file ?? "")
            .slice(0, index + 1)
            .filter(isRung).length;
    const where = rung ? `${stemOf(file ?? "")}, rung ${rung}` : (file?.replace(/\.logic$/, "") ?? "Project");
    const content = [
      h("span", { class: state }, icon(state), h("span.unseen", severity)),
      h("b", where),
      h("span", capital(problem.message)),
    ];
    return h(
      "li",
      ui.button(content, () => jump(editor, file, editor.indexOf(problem), problem.path)),
    );
  }
  if (!verdict.problems.length) return h("p.quiet", "No errors and no warnings. The program compiles.");
  return [
    h("ul.lines", verdict.problems.slice(0, MOST_LINES).map(line)),
    more(verdict.errors + verdict.warnings),
  ];
}

/** @param {Editor} editor */
function memory({ verdict }) {
  if (!verdict?.memory) return verdict && ui.quiet("Memory use is shown once the program compiles");
  return ["rows", "tags", "retentive", "temporaries"].map((name) => {
    const { used, total, unit } = verdict.memory[name];
    const title = `${used.toLocaleString()} of ${total.toLocaleString()} ${unit}`;
    const text = name === "rows" ? title : `${capital(name)} ${Math.ceil((100 * used) / total)}%`;
    return h("span", { title }, text, ui.bar([[Math.min(1, used / total), used > 0.9 * total && "warning"]]));
  });
}

/** @param {Editor} editor */
function finder(editor) {
  const [results, replacement] = [
    h("div"),
    h("input", { "aria-label": "Replace with", placeholder: "Replace with" }),
  ];
  const box = ui.searchBox("Find in the project", "", render);
  const whole = ui.tickBox("Whole names", { onchange: render });
  const found = () => find(editor.files, editor.symbols, box.value.trim(), whole.firstChild.checked);
  let turn = -1;

  function render() {
    /** @param {Mention} one */
    const line = (one) =>
      h(
        "li",
        ui.button([ui.quiet(one.role), h("b", one.where), h("span", one.text)], () =>
          jump(editor, one.file, one.index, one.path),
        ),
      );
    const all = found();
    patch(
      results,
      box.value.trim() && h("p.quiet", `${counted(all.length, "place")} found`),
      h("ul.lines", all.slice(0, MOST_LINES).map(line)),
      more(all.length),
    );
  }

  function next() {
    const all = found();
    turn = (turn + 1) % all.length || 0;
    if (all[turn]) editor.reveal(all[turn].file, all[turn].index, all[turn].path);
  }

  /** @param {boolean} everywhere */
  const swap = (everywhere) => () =>
    editor.attempt(() => {
      if (!box.value.trim() || !(everywhere || editor.item)) throw new Error("find something first");
      const only = everywhere ? undefined : editor.item;
      const files = replace(
        editor.files,
        box.value.trim(),
        whole.firstChild.checked,
        replacement.value.trim(),
        only,
      );
      const count = Object.keys(files).flatMap((path) =>
        itemsOf(files, path).filter((item, n) => item !== itemsOf(editor.files, path)[n]),
      ).length;
      if (count) editor.change("replace", files);
      editor.say(`Replaced it in ${counted(count, "rung")}`);
    });
  box.onkeydown = (/** @type {KeyboardEvent} */ event) => event.key === "Enter" && next();
  const buttons = [
    ui.button("Next", next),
    replacement,
    ui.button("Replace in this rung", swap(false)),
    ui.button("Replace all", swap(true)),
  ];
  return { element: h("div", h(".toolbar", box, whole, buttons), results), box, render };
}

/** @param {Editor} editor */
function references(editor) {
  const results = h("div");
  const box = ui.searchBox("Tag or address", "", render);

  function render() {
    const [wanted, { symbols }] = [box.value.trim().toLowerCase(), editor];
    const exact = symbols.find(wanted)?.address;
    const rows = [...crossReference(editor.files, symbols)]
      .map(([address, uses]) => ({ address, uses, name: symbols.find(address)?.name ?? "" }))
      .filter((row) =>
        exact ? row.address === exact : `${row.name} ${row.address}`.toLowerCase().includes(wanted),
      );
    /** @param {string} role */
    const places = (role) => (/** @type {{uses: Mention[]}} */ row) =>
      row.uses
        .filter((use) => use.role === role)
        .slice(0, 40)
        .map((use) =>
          ui.button(use.where, () => jump(editor, use.file, use.index, use.path), { class: "link" }),
        );
    const columns = [
      ["Tag", (/** @type {{name: string}} */ row) => row.name],
      ["Address", (/** @type {{address: string}} */ row) => h("code", row.address)],
      ["Written in", places("writes")],
      ["Read in", places("reads")],
    ];
    fill(results, ui.table(columns, rows.slice(0, MOST_LINES)), more(rows.length));
  }

  return { element: h("div", h(".toolbar", box), results), box, render };
}

/** @param {Editor} editor */
export function panel(editor) {
  const [tabs, used, body, listed] = [
    h(".panel-tabs"),
    h(".used"),
    h(".panel-body", { tabindex: 0 }),
    h("div"),
  ];
  const parts = { [TABS[1]]: finder(editor), [TABS[2]]: references(editor) };
  /** @type {HTMLElement} */
  const element = h(
    "section.panel",
    { "aria-label": "Problems and searches" },
    h("header", tabs, used),
    body,
  );
  let current = TABS[0];

  function render() {
    const [chart, { errors = 0, warnings = 0 }] = [editor.monitor?.panel, editor.verdict ?? {}];
    if (current === TABS[3] && !chart) current = TABS[0];
    const counts = [errors > 0 && h("b.errors", errors), warnings > 0 && h("b.warnings", warnings)];
    /** @param {string} name */
    const tab = (name) =>
      ui.button([name, name === TABS[0] && counts], () => show(name), {
        "aria-current": name === current && "true",
      });
    patch(tabs, TABS.slice(0, chart ? 4 : 3).map(tab));
    patch(used, memory(editor));
    if (current === TABS[0]) patch(listed, problems(editor));
    parts[current]?.render();
    const content = parts[current]?.element ?? (current === TABS[3] ? chart : listed);
    if (body.firstChild !== content) fill(body, content);
  }

  /** @param {string} name @param {string} [text] */
  function show(name, text) {
    [current, element.hidden] = [name, false];
    if (text !== undefined) parts[name].box.value = text;
    render();
    parts[name]?.box.focus();
    parts[name]?.box.select();
  }

  editor.on(["verdict"], render);
  editor.on(["change"], () => parts[current]?.render());
  editor.on(["monitor"], () => (editor.monitor?.panel ? show(TABS[3]) : render()));
  render();
  return { element, show };
}
