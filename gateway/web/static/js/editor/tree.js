// The project tree. Each node opens a screen.

import { h, patch } from "../dom.js";
import * as ui from "../widgets.js";
import { copyBlock, paste } from "./clipboard.js";
import { keysOf } from "./commands.js";
import { askName, showMenu, under } from "./menu.js";
import { addBlock, blocksOf, freeName, mainPath, removeBlock, renameBlock } from "./model/blocks.js";
import { settingsPath, stemOf } from "./model/document.js";
import { screenOf } from "./screens/index.js";

/**
 * @import { Entry } from "./menu.js"
 * @import { BlockEntry } from "./model/blocks.js"
 * @import { Editor, Screen } from "./state.js"
 * @import { Tools } from "./tools.js"
 */

/** @type {Record<BlockEntry["kind"], [string, string, string]>} */
export const KINDS = {
  "power-up": ["Power-up blocks", "power-up block", "Startup"],
  logic: ["Logic blocks", "logic block", "Block"],
  function: ["Function blocks", "function block", "Function"],
};

/** @param {Editor} editor @param {BlockEntry["kind"]} kind */
export function askBlock(editor, kind) {
  editor.requireUnlocked();
  const dialog = askName(
    `New ${KINDS[kind][1]}`,
    "Add",
    freeName(editor.files, editor.catalog, KINDS[kind][2]),
    (name) => {
      const files = addBlock(editor.files, editor.catalog, name, kind);
      const cursor = { index: kind === "function" ? 1 : 0, path: ["condition"] };
      dialog.close();
      editor.change(`add ${name}`, files, { screen: { kind: "block", file: `${name}.logic` }, cursor });
      /** @type {HTMLElement | null} */ (document.querySelector(".canvas"))?.focus();
    },
  );
}

/** @param {Tools} tools @param {BlockEntry} block @returns {NonNullable<Entry>[]} */
function blockMenu(tools, { path, name }) {
  const { editor } = tools;
  const remove = () => {
    editor.change(`delete ${name}`, removeBlock(editor.files, path));
    editor.say(`Deleted ${name}. Undo brings it back`);
  };
  const rename = () =>
    askName(`Rename ${name} everywhere`, "Rename", name, (wanted) => {
      const moved = renameBlock(editor.files, editor.catalog, path, wanted);
      editor.change(
        `rename ${name}`,
        moved.files,
        editor.file === path ? { screen: { kind: "block", file: moved.path } } : {},
      );
    });
  const cut = () => {
    copyBlock(editor, path);
    remove();
  };
  return [
    { label: "Rename", keys: "F2", run: rename },
    { label: "Cut", keys: "Ctrl+X", run: cut },
    { label: "Copy", keys: "Ctrl+C", run: () => copyBlock(editor, path) },
    { label: "Paste", keys: "Ctrl+V", run: () => paste(tools) },
    { label: "Delete", keys: "Delete", run: remove },
  ];
}

/** @param {Tools} tools @returns {HTMLElement} */
export function tree(tools) {
  const { editor } = tools;
  const element = h("nav.tree", { "aria-label": "Project" });
  /** @param {() => unknown} work */
  const attempt = (work) => editor.attempt(work);

  /** @param {string} label @param {Screen} screen @param {{depth?: number, note?: string, entries?: NonNullable<Entry>[], add?: BlockEntry["kind"]}} more */
  function node(label, screen, { depth = 1, note, entries, add } = {}) {
    const now = screenOf(editor.screen);
    const errors = (editor.verdict?.problems ?? []).filter(({ severity, file, path }) => {
      const home =
        file === settingsPath(editor.files)
          ? screenOf({ kind: "setting", at: path }).kind
          : file === mainPath(editor.files) && "main";
      return (
        severity === "error" &&
        (screen.kind === "block" ? file === screen.file : home === screen.kind && !screen.file)
      );
    });
    const attributes = {
      "aria-current": now.kind === screen.kind && now.file === screen.file && "page",
      "data-depth": depth,
      oncontextmenu(/** @type {MouseEvent} */ event) {
        if (!entries) return;
        event.preventDefault();
        showMenu(
          entries,
          event.button === 2 ? event : under(/** @type {Element} */ (event.target)),
          label,
          attempt,
        );
      },
      onkeydown(/** @type {KeyboardEvent} */ event) {
        const [keys, nodes] = [keysOf(event), [...element.querySelectorAll("button")]];
        const [entry, step] = [entries?.find((one) => one.keys === keys), { Up: -1, Down: 1 }[keys]];
        if (entry) attempt(entry.run);
        else if (step) nodes[nodes.indexOf(event.target) + step]?.focus();
        else return;
        event.preventDefault();
        event.stopPropagation();
      },
    };
    const open = (/** @type {MouseEvent} */ event) => {
      editor.open(screen);
      if (screen.kind === "block" && !event.detail) tools.canvas.element.focus();
    };
    const content = [
      h("span", label),
      note && h("small", note),
      errors.length > 0 && h("b.errors", errors.length),
    ];
    const adding =
      add &&
      ui.button("+", () => attempt(() => askBlock(editor, add)), {
        class: "add",
        "aria-label": `Add a ${KINDS[add][1]}`,
        title: `Add a ${KINDS[add][1]}`,
      });
    return h(
      "li",
      { "data-key": `${screen.kind} ${screen.file} ${depth}` },
      ui.button(content, open, attributes),
      adding,
    );
  }

  /** @param {BlockEntry["kind"]} kind */
  function folder(kind) {
    const blocks = blocksOf(editor.files).filter((block) => block.kind === kind);
    const entries = [
      { label: `Add a ${KINDS[kind][1]}`, run: () => askBlock(editor, kind) },
      { label: "Paste", keys: "Ctrl+V", run: () => paste(tools) },
    ];
    /** @param {BlockEntry} block */
    const note = (block) => (editor.files[block.path].locked ? "included" : block.called ? "" : "not called");
    return [
      node(KINDS[kind][0], { kind }, { add: kind, entries }),
      blocks.map((block) =>
        node(
          block.name,
          { kind: "block", file: block.path },
          { depth: 2, note: note(block), entries: blockMenu(tools, block) },
        ),
      ),
    ];
  }

  /** @param {string} title @param {[string, string][]} screens */
  const section = (title, screens) => [
    h("li.part", { "data-key": title }, title),
    screens.map(([label, kind]) => node(label, { kind })),
  ];

  function render() {
    const scenarios = Object.keys(editor.files).filter((path) => /(^|\/)scenarios\//i.test(path));
    patch(
      element,
      h(
        "ul",
        node(editor.about.project, { kind: "project" }, { depth: 0 }),
        section("Program", [["Main", "main"]]),
        folder("power-up"),
        folder("logic"),
        folder("function"),
        section("Data", [
          ["I/O modules", "io"],
          ["Tags", "tags"],
          ["Parameters", "parameters"],
          ["Diagnostic tags", "diagnostics"],
        ]),
        section("Communication", [
          ["Ethernet", "network"],
          ["Modbus TCP server", "server"],
          ["Modbus TCP client", "client"],
          ["RS-485", "serial"],
          ["Modbus RTU master", "rtu"],
        ]),
        section("Tests and text", [["Scenarios", "scenarios"]]),
        scenarios.map((file) => node(stemOf(file), { kind: "text", file }, { depth: 2 })),
        node("project.toml", { kind: "text", file: settingsPath(editor.files) }),
      ),
    );
  }

  editor.on(["change", "screen", "verdict"], render);
  render();
  return element;
}
