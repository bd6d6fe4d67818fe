// The ladder's elements as buttons, and the list of instructions with their help.

import { fill, h, svg } from "../dom.js";
import * as ui from "../widgets.js";
import { drag } from "./dragging.js";
import { newBlock, newCoil, newContact } from "./model/rungs.js";

/**
 * @import { Coil, Term } from "../ladder/nodes.js"
 * @import { Instruction, PinSpec } from "./model/document.js"
 * @import { Tools } from "./tools.js"
 * @typedef {{label: string, keys: string, shape: string, part: () => Term | Coil, where?: "before" | "below"}} Element
 */

const CONTACT = "M1 10h7M8 4v12M18 4v12M18 10h7";
const COIL = "M1 10h6M10 4q-6 6 0 12M16 4q6 6 0 12M19 10h6";
const BRANCH = "M4 2v11h5M9 8v10M17 8v10M17 13h5V2M1 2h24";

/** @type {Element[]} */
export const ELEMENTS = [
  { label: "Contact", keys: "C", shape: CONTACT, part: () => newContact() },
  {
    label: "Negated contact",
    keys: "N",
    shape: `${CONTACT}M10.5 15l5-10`,
    part: () => newContact(undefined, { negated: true }),
  },
  {
    label: "Contact before",
    keys: "Shift+C",
    shape: "M1 10h3M4 4v12M12 4v12M12 10h3M24 10h-7m3-3l-3 3 3 3",
    part: () => newContact(),
    where: "before",
  },
  { label: "Parallel contact", keys: "P", shape: BRANCH, part: () => newContact(), where: "below" },
  {
    label: "Negated parallel contact",
    keys: "Shift+P",
    shape: `${BRANCH}M11 17l4-8`,
    part: () => newContact(undefined, { negated: true }),
    where: "below",
  },
  {
    label: "Rising edge",
    keys: "E",
    shape: `${CONTACT}M13 15V5m-2.5 3L13 5l2.500 3`,
    part: () => newContact(undefined, { edge: "RISING" }),
  },
  {
    label: "Falling edge",
    keys: "Shift+E",
    shape: `${CONTACT}M13 5v10m-2.5-3l2.500 3 2.500-3`,
    part: () => newContact(undefined, { edge: "FALLING" }),
  },
  { label: "Coil", keys: "O", shape: COIL, part: () => newCoil() },
  {
    label: "Set coil",
    keys: "S",
    shape: `${COIL}M15 7.500c-5-2-5 2-2 2.500s3 4.500-2 2.500`,
    part: () => newCoil("SET"),
  },
  {
    label: "Reset coil",
    keys: "R",
    shape: `${COIL}M11.500 13.500v-7c4 0 4 3.500 0 3.500l3.500 3.500`,
    part: () => newCoil("RESET"),
  },
];

/** @param {string} shape */
export const glyph = (shape) =>
  svg("svg.glyph", { viewBox: "0 0 26 20", "aria-hidden": "true" }, svg("path", { d: shape }));

/** A click puts the part at the cursor, and a drag where it is dropped. @param {Tools} tools @param {string} label @param {() => Term | Coil} part @param {Element["where"]} [where] */
function placing(tools, label, part, where) {
  const { editor, canvas } = tools;
  return {
    onclick: () => editor.attempt(() => tools.insert(part(), tools.here(where))),
    onpointerdown: (/** @type {PointerEvent} */ event) =>
      drag(event, canvas, part(), label, (place) =>
        tools.insert(part(), where === "below" ? { ...place, where } : place),
      ),
  };
}

/** @param {Tools} tools */
export const elementButtons = (tools) =>
  ELEMENTS.map(({ label, keys, shape, part, where }) =>
    h(
      "button.tool",
      {
        type: "button",
        "aria-label": label,
        title: `${label} (${keys})`,
        ...placing(tools, label, part, where),
      },
      glyph(shape),
    ),
  );

/** @param {Instruction} instruction */
export function instructionHelp({ name, help, inputs, outputs, types }) {
  /** @param {PinSpec[]} pins */
  const listed = (pins) =>
    pins
      .map((pin) => `${pin.name}${pin.type ? ` : ${pin.type}` : ""}${pin.optional ? " (optional)" : ""}`)
      .join(", ");
  const facts = [
    ["Inputs", listed(inputs)],
    ["Outputs", listed(outputs)],
    ["Types", types.join(", ")],
  ];
  return [h("h3", name), h("p", help), ui.facts(facts)];
}

/** @param {Tools} tools @returns {HTMLElement} */
export function palette(tools) {
  const { editor } = tools;
  const [list, help] = [
    h(".instructions"),
    h(".help", ui.quiet("Drag an instruction into a rung, or click it.")),
  ];
  let [wanted, shown] = ["", ""];

  /** @param {Instruction} one */
  function button(one) {
    const explain = () => fill(help, instructionHelp(one));
    const events = {
      onpointerenter: explain,
      onfocus: explain,
      ...placing(tools, one.name, () => newBlock(one)),
    };
    return h("button", { type: "button", ...events }, one.name);
  }

  function render() {
    const fitting = editor.instructions.filter((one) =>
      `${one.name} ${one.help}`.toLowerCase().includes(wanted),
    );
    const stamp = JSON.stringify([wanted, fitting.filter((one) => one.user)]);
    if (stamp === shown) return;
    shown = stamp;
    const groups = [...new Set(fitting.map((one) => one.group))].sort(
      (a, b) => Number(b === "Function blocks") - Number(a === "Function blocks"),
    );
    fill(
      list,
      groups.map((group) => [
        h("h3", group),
        h("div", fitting.filter((one) => one.group === group).map(button)),
      ]),
    );
  }

  /** @param {string} text */
  function search(text) {
    wanted = text.trim().toLowerCase();
    render();
  }

  editor.on(["change"], render);
  editor.on(["cursor"], () => {
    const chosen = tools.part?.kind === "block" && editor.instructionOf(tools.part);
    if (chosen) fill(help, instructionHelp(chosen));
  });
  render();
  return h(
    "section.palette",
    { "aria-label": "Instructions" },
    h("h2", "Instructions"),
    ui.searchBox("Find an instruction", "", search),
    list,
    help,
  );
}
