// The screens of the project itself, of Main, and of the lists of blocks; and a function block's pins.

import { h } from "../../dom.js";
import * as ui from "../../widgets.js";
import { addCall, blocksOf, mainPath, pinsOf, withPins } from "../model/blocks.js";
import { edited, isRung, itemsOf, sameName, settingsOf, withItems } from "../model/document.js";
import { newContact } from "../model/rungs.js";
import { askBlock, KINDS } from "../tree.js";
import { action, control, field, grid, head, suggestions } from "./fields.js";

/**
 * @import { BlockEntry, OwnPin } from "../model/blocks.js"
 * @import { Call, Item } from "../model/document.js"
 * @import { Editor } from "../state.js"
 */

/** @param {Editor} editor */
export function projectScreen(editor) {
  const [blocks, { symbols }, { model }] = [
    blocksOf(editor.files),
    editor,
    settingsOf(editor.files).project ?? {},
  ];
  const channels = symbols.channels.filter((channel) => !channel.diagnostic);
  const counts = [
    ...Object.entries(KINDS).map(([kind, [title]]) => [
      title,
      blocks.filter((block) => block.kind === kind).length,
    ]),
    [
      "I/O used",
      `${channels.filter((channel) => symbols.byAddress.has(channel.address)).length} of ${channels.length}`,
    ],
    ["Tags", symbols.tags.length],
    ["Retentive tags", symbols.tags.filter((tag) => tag.retentive).length],
  ];
  const models = Array.isArray(model)
    ? ui.field(
        "Models",
        h("input", { value: model.join(", "), readonly: true }),
        "Change the list in project.toml",
      )
    : field(editor, "Model", ["project", "model"], { options: editor.catalog.models, usual: undefined });
  return [
    head(editor.about.project, editor.about.notice),
    h(
      "dl.figures",
      counts.map(([name, count]) => h("div", h("dt", name), h("dd", count))),
    ),
    h("h3", "The PLC"),
    editor.verdict &&
      editor.verdict.modules.length > 1 &&
      ui.quiet("Another model may move the addresses of the modules. Check their tags afterwards."),
    h(
      ".fields",
      field(editor, "Name", ["project", "name"], { kind: "text" }),
      field(editor, "Description", ["project", "description"], { kind: "text" }),
      models,
    ),
    h(
      ".fields",
      field(editor, "Task cycle, ms", ["task", "cycle_ms"]),
      field(editor, "Watchdog time, ms", ["task", "watchdog_ms"]),
    ),
    field(editor, "Watchdog on", ["task", "watchdog"], { kind: "tick" }),
    field(editor, "Show the status words on the Modbus TCP server", ["project", "status_block"], {
      kind: "tick",
    }),
  ];
}

/** @param {Editor} editor @param {BlockEntry} block */
const opener = (editor, block) =>
  ui.button(block.name, () => editor.open({ kind: "block", file: block.path }), { class: "link" });

/** @param {BlockEntry["kind"]} kind */
export const blocksScreen = (kind) => (/** @type {Editor} */ editor) => {
  const about = {
    "power-up": "These run once, in the first scan after the PLC starts.",
    logic: "Main calls these in each scan. A block that it does not call is saved, but not compiled.",
    function:
      "Your own instructions, with pins. Each joins the palette, and each call is a copy of its rungs.",
  };
  /** @type {[string, (block: BlockEntry) => unknown][]} */
  const columns = [
    ["Block", (block) => opener(editor, block)],
    ["Rungs", (block) => itemsOf(editor.files, block.path).filter(isRung).length],
    ["Called", (block) => (kind === "function" ? "From rungs" : block.called ? "Yes" : "No")],
  ];
  const blocks = blocksOf(editor.files).filter((block) => block.kind === kind);
  const add = action(editor, `New ${KINDS[kind][1]}`, () => askBlock(editor, kind));
  return [
    head(KINDS[kind][0], about[kind], add),
    blocks.length ? grid(editor, columns, blocks, (block) => block) : ui.empty("There are none yet"),
  ];
};

/** @param {Editor} editor */
export function mainScreen(editor) {
  const [path, blocks] = [mainPath(editor.files), blocksOf(editor.files)];
  const items = itemsOf(editor.files, path);
  const rows = items.flatMap((item, index) => (item.call ? { item, index, call: item.call } : []));
  /** @typedef {(typeof rows)[number]} Row */
  /** @param {Item[]} changed */
  const store = (changed) => editor.change("change Main", withItems(editor.files, path, changed));
  /** @param {Row} row @param {Partial<Call>} changes */
  const change = ({ item, index, call }, changes) =>
    store(items.with(index, edited(item, { call: { ...call, ...changes } })));
  /** @param {Row} row @param {Row | undefined} other */
  const swap = (row, other) => other && store(items.with(row.index, other.item).with(other.index, row.item));

  /** @param {number} slot */
  const condition = (slot) => (/** @type {Row} */ row) => {
    const { conditions, name, power_up } = row.call;
    const contact = conditions[slot];
    if (!contact && slot + Number(power_up) >= editor.catalog.most.conditions) return null;
    /** @param {string | undefined} tag */
    const set = (tag) =>
      change(row, {
        conditions: conditions.toSpliced(
          slot,
          1,
          ...(tag ? [newContact(tag.replaceAll('"', ""), { negated: contact?.negated ?? false })] : []),
        ),
      });
    /** @param {string} state */
    const negate = (state) =>
      change(row, { conditions: conditions.with(slot, { ...contact, negated: state === "is off" }) });
    return h(
      ".actions.one-line",
      control(editor, `Condition ${slot + 1} of ${name}`, contact?.name, set, {
        kind: "text",
        list: "bits",
        usual: slot ? "" : "always",
      }),
      contact &&
        control(
          editor,
          `State of condition ${slot + 1} of ${name}`,
          contact.negated ? "is off" : "is on",
          negate,
          { options: ["is on", "is off"] },
        ),
    );
  };
  /** @param {Row} row */
  function name({ call }) {
    const block = blocks.find((one) => sameName(one.name, call.name));
    return block ? opener(editor, block) : call.name;
  }
  /** @param {Row} row */
  const when = (row) =>
    control(
      editor,
      `When ${row.call.name} runs`,
      row.call.power_up ? "At power-up" : "In each scan",
      (text) => change(row, { power_up: text === "At power-up" }),
      { options: ["In each scan", "At power-up"] },
    );
  /** @type {[string, (row: Row) => unknown, string?][]} */
  const columns = [
    ["Order", (row) => rows.indexOf(row) + 1, "tight"],
    ["Block", name],
    ["Runs", when],
    ["Only while", condition(0)],
    ["And while", condition(1)],
  ];
  /** @param {Row} row */
  function about(row) {
    const [problems, at] = [editor.problems.get(row.item), rows.indexOf(row)];
    const entries = [
      { label: "Move up", run: () => swap(row, rows[at - 1]), off: !at },
      { label: "Move down", run: () => swap(row, rows[at + 1]), off: !rows[at + 1] },
      { label: "Do not call it", run: () => store(items.toSpliced(row.index, 1)) },
    ];
    return {
      name: row.call.name,
      entries,
      attributes: { "data-problem": problems?.[0].severity, title: problems?.[0].message },
    };
  }
  const spare = blocks.filter(
    (block) =>
      block.kind !== "function" &&
      block.path !== path &&
      !rows.some((row) => sameName(row.call.name, block.name)),
  );
  const others =
    items.some((item) => item.text || item.rung) &&
    action(editor, "Show its other statements", () => editor.open({ kind: "block", file: path }));
  return [
    head(
      "Main",
      "The blocks run in this order. One that is skipped writes nothing, so its outputs stay as they were.",
      others,
    ),
    rows.length
      ? grid(editor, columns, rows, about)
      : ui.empty("There are no calls", "A project with one block needs none."),
    h(
      ".actions",
      spare.map((block) =>
        action(editor, `Call ${block.name}`, () =>
          editor.change(`call ${block.name}`, addCall(editor.files, block.name, false)),
        ),
      ),
    ),
    suggestions(
      "bits",
      editor.symbols.all.filter((tag) => tag.type === "BOOL").map((tag) => tag.name),
    ),
  ];
}

/** Above a function block's rungs. @param {Editor} editor */
export function pinsScreen(editor) {
  const [path, pins] = [editor.file, pinsOf(editor.files, editor.file)];
  /** @param {OwnPin[]} changed */
  const store = (changed) => editor.change("change the pins", withPins(editor.files, path, changed));
  /** @param {OwnPin} pin @param {Partial<OwnPin>} changes */
  const change = (pin, changes) =>
    store(pins.map((one) => (one === pin ? { ...pin, ...changes, was: pin.name } : one)));

  /** @param {OwnPin["side"]} side */
  function table(side) {
    const [own, word] = [pins.filter((pin) => pin.side === side), side.toLowerCase()];
    /** @type {[string, (pin: OwnPin) => unknown][]} */
    const columns = [
      [
        side === "INPUT" ? "Inputs" : "Outputs",
        (pin) =>
          control(
            editor,
            `Name of ${word} ${own.indexOf(pin) + 1}`,
            pin.name,
            (name = "") => change(pin, { name }),
            { kind: "text" },
          ),
      ],
      [
        "Type",
        (pin) =>
          control(editor, `Type of ${pin.name}`, pin.type, (type) => change(pin, { type }), {
            options: Object.keys(editor.catalog.types),
          }),
      ],
    ];
    function add() {
      const names = pins
        .map((_, n) => n + 1)
        .concat(pins.length + 1)
        .map((n) => `${side === "INPUT" ? "In" : "Out"}${n}`);
      const name = names.find((one) => !pins.some((pin) => sameName(pin.name, one))) ?? "";
      store(
        pins.toSpliced(
          side === "INPUT" ? pins.findLastIndex((pin) => pin.side === side) + 1 : pins.length,
          0,
          { side, name, type: "BOOL" },
        ),
      );
    }
    /** @param {OwnPin} pin */
    const about = (pin) => ({
      name: pin.name,
      entries: [{ label: "Delete", run: () => store(pins.filter((one) => one !== pin)) }],
    });
    return h("div", grid(editor, columns, own, about), action(editor, `Add an ${word}`, add));
  }
  return h(".pins", table("INPUT"), table("OUTPUT"));
}
