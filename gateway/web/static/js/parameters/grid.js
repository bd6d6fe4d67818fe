// Every unit's parameters as a grid: wanted, held and live. Edits are saved together, and end in a plan.

import { list, may, post, url } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { downloadLink } from "../downloads.js";
import { pagedRecords } from "../forms/lists.js";
import { live } from "../live.js";
import { badge } from "../states.js";
import { targetTest } from "../targets.js";
import * as ui from "../widgets.js";
import { compare, counted, sentence, valueText } from "../words.js";
import { pasted, withPoint } from "./pasting.js";
import { acceptLive, sendPending } from "./sending.js";

/**
 * @import {Json} from "../forms/schema.js"
 * @typedef {Map<string, Map<string, Json>>} Cells by unit, then by name
 */

const ROWS = 25;
const INTERVAL = 3000;
const DIFFERING = ["pending", "drifted"];
/** @type {Record<string, string[]>} */
const STATES = {
  pending: ["warning", "Pending"],
  drifted: ["drifted", "Changed at the machine"],
  unused: ["skipped", "Unused"],
  unknown: ["unknown"],
};

/** What was typed and not yet saved, by "unit name". It outlasts a change of filter or of page. @type {Map<string, string>} */
const edits = new Map();
addEventListener("beforeunload", (event) => edits.size && event.preventDefault());

/** @type {(cell: Json) => string} */
const keyOf = (cell) => `${cell.unit} ${cell.name}`;
/** @type {(cell: Json) => string} */
const wantedText = (cell) => (cell.wanted === null ? "" : String(cell.wanted));
/** @type {(cell: Json) => any} */
export const stateBadge = (cell) => cell.state in STATES && badge(...STATES[cell.state]);

/** @type {(cell: Json, text: string) => string | false} */
function faultOf({ min, max, held, default: usual }, text) {
  if (!text) return usual === null && held !== null && "It has no default, so it needs a value";
  if (min === null && max === null) return false;
  if (Number.isNaN(Number(text))) return "Type a number, like 1500 or 2.5";
  return (
    (min !== null && Number(text) < min && `The least is ${min}`) ||
    (max !== null && Number(text) > max && `The most is ${max}`)
  );
}

/** @type {(cell: Json, text: string) => void} */
function edit(cell, text) {
  const typed = typeof (cell.held ?? cell.wanted) === "number" ? withPoint(text.trim()) : text.trim();
  if (typed === wantedText(cell)) edits.delete(keyOf(cell));
  else edits.set(keyOf(cell), typed);
}

/** Shows what would be saved, saves it, and goes on to the plan. @param {() => void} saved */
async function review(saved) {
  /** @type {Record<string, Json>} */
  const each = Object.create(null);
  for (const [key, text] of edits) {
    const [unit, name] = key.split(" ");
    each[unit] = { ...each[unit], [name]: text || null };
  }
  const request = { to: Object.keys(each).sort(compare), each };
  const { changes, warnings } = await post("/parameters", { ...request, dry_run: true });
  const table = pagedRecords(
    [
      ["Unit", (one) => one.unit, "name"],
      ["Parameter", (one) => one.name],
      ["Wanted", (one) => h("b", `${valueText(one.before)} → ${valueText(one.wanted)}`)],
      ["Held", (one) => valueText(one.held)],
    ],
    changes,
  );
  const text =
    "Saving changes only what is wanted. The plan for sending it comes next, and can be left for later.";
  ui.confirm({
    title: `Save ${counted(changes.length, "value")}?`,
    content: [
      h("p", text),
      warnings.map((/** @type {string} */ one) => ui.notice("warning", sentence(one))),
      table,
    ],
    verb: "Save and show the plan",
    async act() {
      await post("/parameters", request);
      edits.clear();
      saved();
      sendPending(request.to);
    },
  }).classList.add("form");
}

/** @param {any} view */
export async function parametersPage(view) {
  const [body, tools, told, errors] = [h(".card"), h(".actions"), h("div", { role: "status" }), h("div")];
  const bar = h("form.selection", {
    "aria-label": "Unsaved values",
    onsubmit: ui.submitting(errors, () => review(reload)),
  });
  const editable = may("edit_parameters");
  /** @type {Cells} */
  const cells = new Map();
  let [units, names, shown] = [
    /** @type {string[]} */ ([]),
    /** @type {string[]} */ ([]),
    /** @type {string[]} */ ([]),
  ];
  /** @type {(unit: string) => Json[]} */
  const cellsOf = (unit) => [...(cells.get(unit)?.values() ?? [])];
  /** @type {(states: string[]) => string[]} */
  const unitsWith = (states) =>
    units.filter((unit) => cellsOf(unit).some((cell) => states.includes(cell.state)));
  /** @type {() => string[]} */
  const targets = () => (view.query.target ?? "").split(/\s*[\n;]\s*/).filter(Boolean);

  /** @type {(event: ClipboardEvent, at: Json) => void} */
  function paste(event, at) {
    const text = event.clipboardData?.getData("text/plain") ?? "";
    if (!/[\t\n]/.test(text.replace(/\r?\n$/, ""))) return;
    event.preventDefault();
    try {
      const has = (/** @type {string} */ unit, /** @type {string} */ name) =>
        Boolean(cells.get(unit)?.has(name));
      const found = pasted(text, { units, names, has }, { unit: at.unit, name: at.name });
      for (const one of found.edits) edit(cells.get(one.unit)?.get(one.name) ?? {}, one.text);
      const left =
        found.ignored.length > 0 &&
        ` These columns name no parameter, and were left out: ${found.ignored.join(", ")}.`;
      fill(told, ui.notice(left ? "warning" : "ok", `${counted(found.edits.length, "value")} pasted.`, left));
    } catch (error) {
      fill(
        told,
        ui.notice(
          "fault",
          h("strong", "Nothing was pasted. "),
          sentence(/** @type {Error} */ (error).message),
        ),
      );
    }
    render();
    told.scrollIntoView({ block: "nearest" });
  }

  /** Up, down and Enter move within a column, as in a spreadsheet. @type {(event: KeyboardEvent, cell: Json) => void} */
  function move(event, { unit, name }) {
    const step = { ArrowUp: -1, ArrowDown: 1, Enter: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    body
      .querySelector(`[data-cell="${CSS.escape(`${shown[shown.indexOf(unit) + step]} ${name}`)}"]`)
      ?.select();
  }

  /** @param {Json | undefined} cell */
  function cellView(cell) {
    if (!cell) return null;
    const typed = edits.get(keyOf(cell));
    const fault = typed !== undefined && faultOf(cell, typed);
    const about = `about-${cell.unit}/${cell.name}`;
    const input = h("input", {
      "aria-label": `${cell.name} of ${cell.unit}`,
      "aria-describedby": about,
      "aria-invalid": fault && "true",
      "data-cell": keyOf(cell),
      class: typed !== undefined && "edited",
      placeholder: cell.default === null ? null : `default ${cell.default}`,
      autocomplete: "off",
      oninput(/** @type {Json} */ event) {
        edit(cell, event.target.value);
        render(false);
      },
      onkeydown: (/** @type {KeyboardEvent} */ event) => move(event, cell),
    });
    return h(
      ".cell",
      editable ? input : h("b", valueText(cell.wanted)),
      h(
        "div",
        { id: about },
        h("small", `held ${valueText(cell.held)} · live ${valueText(cell.live)}`),
        fault
          ? h("p.field-error", fault)
          : typed !== undefined
            ? h("small", `Not saved; was ${valueText(cell.wanted)}`)
            : stateBadge(cell),
        cell.state !== "drifted" && cell.reason && h("small", sentence(cell.reason)),
      ),
    );
  }

  /** @type {(key: string) => Json | undefined} */
  const cellAt = (key) => cells.get(key.split(" ")[0])?.get(key.split(" ")[1]);
  body.addEventListener("paste", (/** @type {any} */ event) =>
    paste(event, cellAt(event.target.dataset.cell ?? "") ?? {}),
  );

  /** @param {boolean} [fresh] whether the field that has the focus is filled anew too */
  function render(fresh = true) {
    const [page, pager] = ui.paged(units, view.query.page, ROWS, (/** @type {number} */ to) => {
      view.remember({ page: to });
      render();
    });
    shown = page;
    /** @param {string} name */
    const heading = (name) => {
      const { description, min, max, online } =
        units.map((unit) => cells.get(unit)?.get(name)).find(Boolean) ?? {};
      const about = [
        description,
        min !== null && max !== null && `${min} to ${max}`,
        online && "can be written without a stop",
      ];
      return h(
        "th.parameter",
        { scope: "col", "data-label": name },
        name,
        h("small", about.filter(Boolean).join("; ")),
      );
    };
    const columns = [
      [
        "Unit",
        (/** @type {string} */ unit) => [ui.unitLink(unit), h("small", cellsOf(unit)[0]?.project)],
        "name",
      ],
      ...names.map((name) => [
        heading(name),
        (/** @type {string} */ unit) => cellView(cells.get(unit)?.get(name)),
      ]),
    ];
    const nothing = cells.size
      ? ui.empty("No unit matches", "Change a filter.")
      : ui.empty(
          "No unit has parameters",
          "A project declares them, and each unit then has values of its own.",
        );
    patch(body, units.length ? ui.table(columns, shown, String) : nothing, pager);
    for (const input of body.querySelectorAll("[data-cell]")) {
      const text = edits.get(input.dataset.cell) ?? wantedText(cellAt(input.dataset.cell) ?? {});
      const typing = !fresh && input === document.activeElement && edits.has(input.dataset.cell);
      if (input.value !== text && !typing && withPoint(input.value.trim()) !== text) input.value = text;
    }
    const [differing, drifted] = [unitsWith(DIFFERING), unitsWith(["drifted"])];
    patch(
      tools,
      downloadLink(
        "Export XLSX",
        url("/parameters", { target: targets(), differing: view.query.differing, format: "xlsx" }),
      ),
      editable &&
        drifted.length > 0 &&
        ui.button("Take live values", () => acceptLive(drifted), { "data-key": "take" }),
      may("plan") &&
        differing.length > 0 &&
        !edits.size &&
        ui.button("Send pending values", () => sendPending(differing), {
          class: "primary",
          "data-key": "send",
        }),
    );
    const wrong = [...edits].filter(([key, text]) => faultOf(cellAt(key) ?? { min: null, max: null }, text));
    bar.hidden = !edits.size;
    patch(
      bar,
      h(
        "strong",
        `${counted(edits.size, "value")} not saved`,
        wrong.length > 0 && `; correct ${wrong[0][0].split(" ").reverse().join(" of ")} first`,
      ),
      h("button.primary", { disabled: wrong.length > 0 }, "Review and save"),
      ui.button("Discard", () => {
        edits.clear();
        fill(told);
        fill(errors);
        render();
      }),
    );
  }

  function filter() {
    const tests = targets().map(targetTest);
    const fits = (/** @type {string} */ name) =>
      !tests.length || tests.some((test) => live.units.has(name) && test(live.units.get(name)));
    units = [...cells.keys()].filter(fits).sort(compare);
    if (view.query.differing) units = unitsWith(DIFFERING);
    names = [...new Set(units.flatMap((unit) => cellsOf(unit).map((cell) => cell.name)))];
    render(false);
  }

  /** @param {Json[]} found */
  function take(found) {
    for (const cell of found) cells.set(cell.unit, (cells.get(cell.unit) ?? new Map()).set(cell.name, cell));
  }

  async function load() {
    const found = await list("/parameters");
    cells.clear();
    take(found);
    filter();
  }

  /** @param {Json} changes */
  function set(changes) {
    view.remember({ page: "", ...changes });
    filter();
  }

  await load();
  const reload = view.follow(["event"], load, {
    only: (/** @type {Json} */ one) => /^(unit|value|rollout)\./.test(one.kind),
    gap: INTERVAL,
  });
  view.every(INTERVAL, async () => {
    const target = shown.filter((name) => live.units.has(name));
    if (target.length) take(await list("/parameters", { target }));
    render(false);
  });
  const differing = {
    checked: Boolean(view.query.differing),
    onchange: (/** @type {Json} */ event) => set({ differing: event.target.checked ? "true" : "" }),
  };
  const advice =
    "Type a wanted value, or paste cells from a spreadsheet into any field. With a column of unit names and a row of parameter names, their order does not matter.";
  return [
    ui.heading("Parameters", { about: editable && advice, actions: tools }),
    h(
      ".toolbar",
      ui.searchBox("Units: a name, a glob or key=value", view.query.target, (/** @type {string} */ target) =>
        set({ target }),
      ),
      ui.tickBox("Only units that differ", differing),
    ),
    told,
    body,
    errors,
    bar,
  ];
}
