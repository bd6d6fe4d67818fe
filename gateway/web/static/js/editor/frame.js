// Puts the editor together: menus, toolbar, tree, screen, palette, panel and status line.

import { get } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { isOperand } from "../ladder/nodes.js";
import { showToolTips } from "../ladder/tips.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { capital, counted, sentence } from "../words.js";
import { Canvas } from "./canvas.js";
import { blockCommands, isUsable, keysOf } from "./commands.js";
import { showHelp } from "./help.js";
import { showMenu, under } from "./menu.js";
import { blocksOf } from "./model/blocks.js";
import { elementButtons, glyph, palette } from "./palette.js";
import { panel } from "./panel.js";
import { listen } from "./pointing.js";
import { printout } from "./printing.js";
import { recover, Saver } from "./saving.js";
import { screenContent, showSetting } from "./screens/index.js";
import { simulate } from "./simulation.js";
import { Editor } from "./state.js";
import { Tools } from "./tools.js";
import { askBlock, tree } from "./tree.js";

/**
 * @import { Command } from "./commands.js"
 * @typedef {{project: Command[], online?: Command, download?: Command, mode: Command[]}} Extras what only the console has
 */

const ZOOMS = [0.5, 0.67, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2];
/** @type {Record<string, string>} */
const SHAPES = {
  "Instruction or function block": "M1 6h6M1 14h6M7 2h12v16H7zM19 10h6",
  "Rung below": "M2 2v16M24 2v16M2 6h22M13 10v8M9 14h8",
  Comment: "M4 3h18v11H12l-4 4v-4H4zM8 7h10M8 10.500h6",
  "Show as text": "M9 5l-5 5 5 5M17 5l5 5-5 5M14.500 3l-3 14",
  Negate: "M8 17L18 3",
  Undo: "M9 3L5 7l4 4M5 7h11a5 5 0 0 1 0 10h-5",
  Redo: "M17 3l4 4-4 4M21 7H10a5 5 0 0 0 0 10h5",
  Cut: "M9 2l7 11M17 2l-7 11M8 13a2.500 2.500 0 1 0 .1 0M18 13a2.500 2.500 0 1 0 .1 0",
  Copy: "M10 6h10v12H10zM6 14V2h10",
  Paste: "M10 4H6v14h14V4h-4M10 2h6v4h-6z",
  Delete: "M5 5h16M10 5V2h6v3M7 5l1 13h10l1-13M11.500 8v7M14.500 8v7",
  "Find and replace": "M11 3a5.500 5.500 0 1 0 .1 0M15 12.500l6 5.500",
  "Zoom out": "M7 10h12",
  "Zoom in": "M7 10h12M13 4v12",
};

/** @param {Saver} saver */
function savingViews(saver) {
  const [state, trouble] = [h("span.saving", { role: "status" }), h("div", { role: "alert" })];
  /** @param {string} text @param {boolean} mine */
  const settle = (text, mine) => ui.button(text, () => saver.editor.attempt(() => saver.settle(mine)));
  function render() {
    patch(
      state,
      { saved: badge("ok", "Saved"), saving: ui.quiet("Saving…") }[String(saver.state)] ??
        badge("warning", "Not saved"),
    );
    const advice = {
      offline: ["Your edits are kept in this browser, and are saved as soon as that works."],
      refused: ["Undo the last edit, or mend the cause and press Ctrl+S."],
      clash: [
        "Nothing has been overwritten. ",
        settle("Take their version, and drop my edits", false),
        " ",
        settle("Save the files that I edited over theirs", true),
      ],
    }[String(saver.state)];
    patch(
      trouble,
      advice && ui.notice("warning", h("strong", `Not saved. ${sentence(saver.cause)} `), advice),
    );
  }
  saver.addEventListener("state", render);
  render();
  return { state, trouble };
}

/**
 * @param {string} route of the draft
 * @param {AbortSignal} signal
 * @param {(editor: Editor, saver: Saver) => Extras} extrasOf
 * @returns {Promise<HTMLElement>}
 */
export async function openEditor(route, signal, extrasOf) {
  const clashing = await recover(route);
  const { files, catalog, ...about } = await get(`${route}/document`);
  signal.throwIfAborted();
  const editor = new Editor(about, files, catalog, signal);
  const [saver, canvas] = [new Saver(editor, route, clashing), new Canvas(editor)];
  const [tools, extras, bottom] = [new Tools(editor, canvas), extrasOf(editor, saver), panel(editor)];
  const [outline, instructions, saving] = [tree(tools), palette(tools), savingViews(saver)];
  const [screen, side, toolbar, modes] = [
    h("section.screen", { "aria-label": "Screen" }),
    h(".side"),
    h(".tools"),
    h(".modes"),
  ];
  const [bar, message, zoomText] = [
    h(".bar-of-tools"),
    h("span.message", { role: "status" }),
    h("span.zoom", "100%"),
  ];

  /** @param {number} step */
  function zoom(step) {
    canvas.setZoom(step ? (ZOOMS[ZOOMS.indexOf(canvas.zoom) + step] ?? canvas.zoom) : 1);
    screen.style.setProperty("--zoom", String(canvas.zoom));
    zoomText.textContent = `${Math.round(canvas.zoom * 100)}%`;
  }

  async function compile() {
    const { errors, warnings } = await saver.verdict();
    bottom.show("Problems");
    editor.say(`Compiled: ${counted(errors, "error")}, ${counted(warnings, "warning")}`);
  }

  function nextProblem() {
    const problems = editor.verdict?.problems ?? [];
    turn = (turn + 1) % problems.length || 0;
    if (!problems[turn]) return;
    editor.reveal(problems[turn].file, editor.indexOf(problems[turn]), problems[turn].path);
    editor.say(problems[turn].message);
  }

  /** Between the tree, the screen, the palette and the panel. */
  function nextPart() {
    const parts = [outline, screen, side, bottom.element].filter((part) => part.checkVisibility());
    const next = parts[(parts.findIndex((part) => part.contains(document.activeElement)) + 1) % parts.length];
    (
      next.querySelector("[aria-current], .canvas") ??
      next.querySelector("input, button, textarea, [tabindex]")
    )?.focus();
  }

  let turn = -1;
  /** @param {HTMLElement} part */
  const toggle = (part) => () => part.toggleAttribute("hidden");
  const chosenName = () =>
    tools.part && (isOperand(tools.part) || tools.part.kind === "block") ? tools.part.name : undefined;
  const block = blockCommands(tools, saver);
  block.about = [
    {
      label: "Cross-reference",
      keys: "X",
      when: () => tools.part && isOperand(tools.part),
      run: () => bottom.show("Cross-reference", chosenName()),
    },
  ];
  /** @type {Record<string, (Command | null)[]>} */
  const menus = {
    Project: [
      ...extras.project,
      { label: "Save", keys: "Ctrl+S", run: () => saver.flush().then(() => editor.say("Saved")) },
      { label: "Print", keys: "Ctrl+P", run: () => print() },
    ],
    Edit: [
      {
        label: "Undo",
        keys: "Ctrl+Z",
        when: () => !editor.monitor && editor.history.toUndo,
        run: () => editor.step("undo"),
      },
      {
        label: "Redo",
        keys: "Ctrl+Y",
        when: () => !editor.monitor && editor.history.toRedo,
        run: () => editor.step("redo"),
      },
      null,
      ...block.clipboard,
      null,
      ...block.rung,
      null,
      { label: "Find and replace", keys: "Ctrl+F", run: () => bottom.show("Find and replace", chosenName()) },
    ],
    Insert: [
      ...block.insert,
      null,
      { label: "Logic block", keys: "Alt+B", run: () => askBlock(editor, "logic") },
      { label: "Function block", run: () => askBlock(editor, "function") },
      { label: "Power-up block", run: () => askBlock(editor, "power-up") },
    ],
    View: [
      { label: "Zoom in", keys: "Ctrl+=", run: () => zoom(1) },
      { label: "Zoom out", keys: "Ctrl+-", run: () => zoom(-1) },
      { label: "Actual size", keys: "Ctrl+0", run: () => zoom(0) },
      null,
      { label: "Previous screen", keys: "Alt+Left", run: () => editor.revisit(-1) },
      { label: "Next screen", keys: "Alt+Right", run: () => editor.revisit(1) },
      { label: "Next part of the window", keys: "F6", run: nextPart },
      { label: "Next problem", keys: "F8", run: nextProblem },
      { label: "Device information", run: () => editor.open({ kind: "project" }) },
      null,
      { label: "Show or hide the tree", run: toggle(outline) },
      { label: "Show or hide the palette", run: toggle(side) },
      { label: "Show or hide the panel", run: toggle(bottom.element) },
    ],
    Mode: [
      { label: "Compile", keys: "F7", run: compile },
      {
        label: "Simulate, or go back to editing",
        keys: "F9",
        run: () => (editor.monitor ? editor.watch(null) : simulate(editor, saver)),
      },
      ...[extras.online, extras.download].flatMap((one) => one ?? []),
      ...extras.mode,
    ],
    Help: [
      {
        label: "Keys and instructions",
        keys: "F1",
        run: () => showHelp(editor, everything, tools.part?.kind === "block" ? chosenName() : ""),
      },
    ],
  };
  const own = Object.values(block).flat();
  const general = Object.values(menus)
    .flat()
    .flatMap((command) => (command && !own.includes(command) ? command : []));
  /** @type {Command[]} */
  const everything = [...own, ...general];

  /** @param {string} name */
  function menuButton(name) {
    const entries = () => menus[name].map((command) => command && { ...command, off: !isUsable(command) });
    /** @param {{currentTarget: Element}} event */
    function open({ currentTarget }) {
      if (canvas.element.isConnected) canvas.element.focus({ preventScroll: true });
      showMenu(entries(), under(currentTarget), name, (work) => editor.attempt(work));
    }
    return ui.button(name, open, { "aria-haspopup": "menu" });
  }

  /** @type {[HTMLButtonElement, Command][]} */
  const buttons = [];
  /** @param {string[]} labels */
  const toolButtons = (...labels) =>
    labels.map((label) => {
      const command = /** @type {Command} */ (everything.find((one) => one.label === label));
      const run = () => {
        canvas.element.focus({ preventScroll: true });
        editor.attempt(command.run);
      };
      const button = ui.button(glyph(SHAPES[label]), run, {
        class: "tool",
        "aria-label": label,
        title: `${label} (${command.keys})`,
      });
      buttons.push([button, command]);
      return button;
    });
  const elements = h("fieldset", elementButtons(tools));
  const groups = [
    toolButtons("Undo", "Redo"),
    elements,
    toolButtons("Instruction or function block", "Negate"),
    toolButtons("Rung below", "Comment", "Show as text"),
    toolButtons("Cut", "Copy", "Paste", "Delete"),
    toolButtons("Find and replace"),
    [toolButtons("Zoom out"), zoomText, toolButtons("Zoom in")],
  ];
  fill(
    toolbar,
    groups.map((group) => h(".tool-group", group)),
  );

  let shown = new AbortController();
  function showScreen() {
    const hadFocus = screen.contains(document.activeElement);
    shown.abort();
    shown = new AbortController();
    fill(screen, screenContent(editor, saver, canvas, AbortSignal.any([signal, shown.signal])));
    const beside = editor.monitor ? editor.monitor.side : editor.file && instructions;
    if (side.firstChild !== beside) fill(side, beside);
    if (editor.screen.at) showSetting(editor, screen);
    else if (hadFocus || document.activeElement === document.body)
      canvas.element.focus({ preventScroll: true });
  }

  function showMode() {
    const name = editor.monitor?.name ?? "editing";
    /** @param {string} text @param {string} mode @param {() => unknown} run */
    const button = (text, mode, run) =>
      ui.button(text, () => editor.attempt(run), { "aria-pressed": String(name === mode) });
    patch(
      modes,
      button("Edit", "editing", () => editor.watch(null)),
      button("Simulate", "simulating", () => name === "simulating" || simulate(editor, saver)),
      extras.online && button("Online", "online", extras.online.run),
    );
    element.dataset.mode = name;
    fill(bar, editor.monitor?.tools ?? toolbar);
    showScreen();
    canvas.follow();
  }

  /** @param {KeyboardEvent} event */
  function shortcut(event) {
    const keys = { "Ctrl+Shift+Z": "Ctrl+Y", "Ctrl++": "Ctrl+=" }[keysOf(event)] ?? keysOf(event);
    const [command, target] = [
      general.find((one) => one.keys === keys),
      /** @type {HTMLElement} */ (event.target),
    ];
    const typing = target.matches("textarea, input:not([type=checkbox])");
    if (
      !command ||
      document.querySelector("dialog[open]") ||
      (typing && /^(Ctrl\+[ZY]|Alt\+(Left|Right))$/.test(keys))
    )
      return;
    event.preventDefault();
    if (typing && keys === "Ctrl+S") target.blur();
    editor.attempt(command.run);
  }

  const { download } = extras;
  const notice = h(
    "div",
    about.notice &&
      ui.notice(
        "info",
        about.notice,
        " ",
        ui.button("Close", () => notice.remove(), { class: "link" }),
      ),
  );
  /** @type {HTMLElement} */
  const element = h(
    ".editor",
    h(
      "header.menus",
      h("h1", about.project),
      ui.quiet(about.folder ?? `Draft from ${about.origin}`),
      h(".menu-buttons", Object.keys(menus).map(menuButton)),
      saving.state,
      modes,
      download && ui.button(download.label, () => editor.attempt(download.run), { class: "primary" }),
    ),
    bar,
    h(".notices", notice, saving.trouble),
    h(".work", outline, h(".middle", screen, bottom.element), side),
    h(".status-line", message, ui.quiet("F1 lists the keys")),
    printout(editor),
  );
  document.title = `${about.project} · xm-gateway`;
  editor.on(["screen"], showScreen);
  editor.on(["monitor"], showMode);
  editor.on(["message"], () =>
    fill(
      message,
      editor.message.wrong ? badge("warning", sentence(editor.message.text)) : capital(editor.message.text),
    ),
  );
  editor.on(["cursor", "monitor"], () => {
    elements.disabled = !editor.file;
    for (const [button, command] of buttons) button.disabled = !isUsable(command);
  });
  addEventListener("keydown", shortcut, { signal });
  addEventListener(
    "beforeunload",
    (event) => saver.unsaved && saver.state !== "saving" && event.preventDefault(),
    { signal },
  );
  signal.addEventListener("abort", () => editor.monitor?.end());
  listen(tools, block);
  showToolTips(screen, signal, () => !editor.monitor);
  showMode();
  const [first] = blocksOf(files).filter((one) => one.kind === "logic");
  editor.open(first ? { kind: "block", file: first.path } : { kind: "project" });
  setTimeout(() => canvas.element.focus());
  return element;
}
