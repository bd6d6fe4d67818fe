// The screens of Ethernet, RS-485 and the three Modbus tables.

import { h } from "../../dom.js";
import * as ui from "../../widgets.js";
import { withSetting } from "../model/document.js";
import { askTag } from "./data.js";
import { action, control, field, grid, head, home, listAt, setList, setting, suggestions } from "./fields.js";

/**
 * @import { Editor } from "../state.js"
 * @import { Look } from "./fields.js"
 * @import { View } from "./index.js"
 */

const NEW_TAG = "New tag…";
/** @type {Record<number, string>} */
const FUNCTIONS = {
  1: "Read coils",
  2: "Read discrete inputs",
  3: "Read holding registers",
  4: "Read input registers",
  5: "Write one coil",
  6: "Write one register",
  15: "Write coils",
  16: "Write registers",
};
/** @type {Record<string, {title: string, about: string, fresh: object}>} */
const TABLES = {
  rtu: {
    title: "Modbus RTU master",
    about: "What the PLC asks of the devices on its RS-485 line.",
    fresh: { slave_id: 1, function: 3, start: 0 },
  },
  client: {
    title: "Modbus TCP client",
    about: "What the PLC asks of other devices over Ethernet.",
    fresh: { function: 3, start: 0 },
  },
  server: {
    title: "Modbus TCP server",
    about: "What other devices can read and write in the PLC.",
    fresh: { table: "holding_registers", start: 0 },
  },
};

/** @param {Editor} editor */
export function networkScreen(editor) {
  /** @param {string[]} path */
  const values = (path) => [
    h(
      ".fields",
      [
        ["Address", "address"],
        ["Mask", "mask"],
        ["Gateway", "router"],
      ].map(([label, key]) =>
        field(editor, path[1] ? `New ${label.toLowerCase()}` : label, [...path, key], { kind: "text" }),
      ),
      !path[1] && field(editor, "Port", ["network", "port"]),
    ),
    field(editor, path[1] ? "Change to DHCP" : "Use DHCP", [...path, "dhcp"], { kind: "tick" }),
  ];
  return [
    head(
      "Ethernet",
      "A rollout never sends these addresses: each unit keeps its own. They go only into files made with xmgw compile.",
    ),
    h("h3", "Present settings"),
    values(["network"]),
    h("h3", "New settings"),
    values(["network", "change"]),
  ];
}

/** @param {Editor} editor */
export function serialScreen(editor) {
  const { baud, parity } = editor.catalog.choices;
  /** @type {[string, string, Look?][]} */
  const fields = [
    ["Baud rate", "baud", { options: baud }],
    ["Parity", "parity", { options: parity }],
    ["Data bits", "data_bits"],
    ["Stop bits", "stop_bits"],
    ["Time-out, ms", "timeout_ms"],
    ["Retries", "retries"],
    ["Send delay, ms", "send_delay_ms"],
    ["Minimum interface, characters", "minimum_interface"],
    ["Slave ID, or 0 for a master", "slave_id"],
  ];
  return [
    head("RS-485", "The serial port, for Modbus RTU."),
    h(
      ".fields",
      fields.map(([label, key, look]) => field(editor, label, ["serial", key], look)),
    ),
  ];
}

/** Only a physical or a memory bit can disable a request. @param {Editor} editor @param {number} row @param {unknown} now */
function disabling(editor, row, now) {
  const path = ["modbus", "rtu", row, "disabled_by"];
  const bits = editor.symbols.tags
    .filter((tag) => /^(F2:|(I1|Q0):\d+\.)/.test(tag.address))
    .map((tag) => tag.name);
  /** @param {string | undefined} name */
  function set(name) {
    if (name !== NEW_TAG)
      return editor.change("set a disabling variable", withSetting(editor.files, path, name));
    editor.open({ ...editor.screen });
    askTag(editor, ["BOOL"], (tag, files) =>
      editor.change("add a disabling variable", withSetting(files, path, tag.name)),
    );
  }
  return control(editor, `Disabling variable of row ${row + 1}`, now, set, {
    kind: "text",
    options: [...bits, NEW_TAG],
    usual: "None",
  });
}

/** @param {string} table */
export const modbusScreen = (table) => (/** @type {Editor} */ editor, /** @type {View} */ view) => {
  const [path, { title, about, fresh }, { catalog }] = [["modbus", table], TABLES[table], editor];
  const entries = listAt(editor, path);
  /** @param {string} label @param {string} key @param {Look} [look] @param {string} [kind] @returns {[string, (row: number) => unknown, string?]} */
  const column = (label, key, look, kind = "narrow") => [
    label,
    (row) => setting(editor, `${label} of row ${row + 1}`, [...path, row, key], look),
    kind,
  ];
  const functions = catalog.choices.function.map((code) => [code, `${code}: ${FUNCTIONS[Number(code)]}`]);
  const [polling, device, code] = [
    column("Polling, ms", "poll_ms", { usual: "1000" }),
    column("Device ID", "slave_id", { usual: "1" }),
    column("Function code", "function", { options: functions }, ""),
  ];
  const [start, length, port] = [
    column("Address", "start"),
    column("Length", "length", { usual: "one tag" }),
    column("Port", "port", { usual: "502" }),
  ];
  const tag = column("Tag", "address", { kind: "text", list: "tags" }, "");
  /** @type {[string, (row: number) => unknown, string?]} */
  const variable = [
    "Variable",
    (row) => h("code", editor.symbols.find(String(entries[row].address ?? ""))?.address),
    "tight",
  ];
  /** @type {Record<string, [string, (row: number) => unknown, string?][]>} */
  const columns = {
    rtu: [
      polling,
      device,
      start,
      length,
      variable,
      code,
      tag,
      [
        "Disabling variables",
        (row) =>
          (entries[row].disabled_by || view.row === row) && disabling(editor, row, entries[row].disabled_by),
      ],
    ],
    client: [
      column("IP address", "host", { kind: "text" }, ""),
      port,
      device,
      polling,
      code,
      start,
      length,
      variable,
      tag,
    ],
    server: [
      port,
      column(
        "Table",
        "table",
        { options: catalog.choices.table.map((one) => [one, String(one).replace("_", " ")]) },
        "",
      ),
      start,
      length,
      variable,
      tag,
    ],
  };
  /** @param {number} row */
  function menu(row) {
    const generate = () => {
      view.set({ row });
      /** @type {HTMLElement | null} */ (
        document.querySelector(`[aria-label="Disabling variable of row ${row + 1}"]`)
      )?.focus();
    };
    const items = [
      {
        label: "Duplicate",
        run: () => setList(editor, "add a row", path, entries.toSpliced(row + 1, 0, entries[row])),
      },
      ...(table === "rtu" ? [{ label: "Generate Disabling Variable", run: generate }] : []),
      { label: "Delete", run: () => setList(editor, "delete a row", path, entries.toSpliced(row, 1)) },
    ];
    return { name: `row ${row + 1}`, entries: items, attributes: home(editor, [...path, row]) };
  }
  const add = action(editor, "Add a row", () => setList(editor, "add a row", path, [...entries, fresh]), {
    disabled: entries.length >= catalog.most[table],
  });
  return [
    head(title, `${about} ${entries.length} of ${catalog.most[table]} rows.`, add),
    entries.length
      ? grid(editor, columns[table], [...entries.keys()], menu)
      : ui.empty("There are no rows yet"),
    suggestions(
      "tags",
      editor.symbols.all.map((one) => one.name),
    ),
  ];
};
