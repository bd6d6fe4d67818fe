// One open project: its document, where the person is in it, and what is known about it.

import { instructionsOf, mainPath, pinsOf } from "./model/blocks.js";
import { edited, isStatement, itemsOf, sameName, settingsOf, withItems } from "./model/document.js";
import { History } from "./model/history.js";
import { Symbols, tipFields, tipLine } from "./model/tags.js";

/**
 * @import { Block, Path, Rung } from "../ladder/nodes.js"
 * @import { Editing } from "../ladder/pen.js"
 * @import { Catalog, Files, Item, Module } from "./model/document.js"
 * @import { PinOf } from "./model/rungs.js"
 * @import { Tag } from "./model/tags.js"
 * @typedef {{kind: string, file?: string, at?: Path}} Screen
 * @typedef {object} Cursor
 * @property {number} index of the item
 * @property {Path} path within its rung. Empty: the whole item
 * @property {number} [end] the other end, where several items are chosen
 * @property {number} [span] the other end, where several terms of one series are chosen
 * @typedef {{code: string, severity: string, message: string, file: string | null, statement: number | null, path: Path}} Problem
 * @typedef {{errors: number, warnings: number, problems: Problem[], memory: any, modules: Module[]}} Verdict
 * @typedef {{id?: string, folder?: string, project: string, version: string, notice: string, base?: number | null}} About
 * @typedef {object} Monitor What takes the place of editing: the simulation, or a unit.
 * @property {string} name
 * @property {HTMLElement} tools
 * @property {(screen: Screen) => HTMLElement | null} screen
 * @property {HTMLElement} [side]
 * @property {HTMLElement} [panel]
 * @property {() => void} end
 */

/** It fires `change`, `screen`, `cursor`, `verdict`, `monitor` and `message`. */
export class Editor extends EventTarget {
  /** @type {History<{files: Files, screen: Screen, cursor: Cursor}>} */
  history = new History();
  /** @type {Screen} */
  screen = { kind: "project" };
  /** @type {Cursor} */
  cursor = { index: 0, path: [] };
  /** @type {Verdict | null} */
  verdict = null;
  /** @type {Files} what the verdict is about */
  judged = {};
  /** @type {Map<Item, Problem[]>} */
  problems = new Map();
  /** @type {Map<Problem, Item>} */
  #itemOf = new Map();
  /** @type {Monitor | null} */
  monitor = null;
  message = { text: "", wrong: false };
  /** @type {Screen[]} */
  #visited = [this.screen];
  #visit = 0;
  #known = "";

  /** @param {About} about @param {Files} files @param {Catalog} catalog @param {AbortSignal} signal */
  constructor(about, files, catalog, signal) {
    super();
    this.about = about;
    this.files = files;
    this.catalog = catalog;
    this.signal = signal;
    this.symbols = new Symbols(files, catalog, []);
    this.instructions = instructionsOf(files, catalog);
  }

  /** @param {string[]} kinds @param {() => void} listener @param {AbortSignal} signal */
  on(kinds, listener, signal = this.signal) {
    for (const kind of kinds) this.addEventListener(kind, listener, { signal });
  }

  /** @param {string[]} kinds */
  #fire(...kinds) {
    for (const kind of kinds) this.dispatchEvent(new Event(kind));
  }

  /** @param {string} text */
  say(text, wrong = false) {
    this.message = { text, wrong };
    this.#fire("message");
  }

  /** Runs something that a person asked for, and tells them if it is refused. @param {() => unknown} work */
  async attempt(work) {
    try {
      await work();
    } catch (error) {
      if (error instanceof TypeError || error instanceof ReferenceError) reportError(error);
      this.say(/** @type {Error} */ (error).message, true);
    }
  }

  get file() {
    return this.screen.kind === "block" ? (this.screen.file ?? "") : "";
  }

  get items() {
    return itemsOf(this.files, this.file);
  }

  /** @returns {Item | undefined} */
  get item() {
    return this.items[this.cursor.index];
  }

  requireUnlocked() {
    if (this.monitor) throw new Error(`editing is locked while you are ${this.monitor.name}`);
  }

  /** @param {{files: Files, screen: Screen, cursor: Cursor}} state */
  #become({ files, screen, cursor }) {
    const [moved, settings] = [screen !== this.screen, settingsOf(this.files)];
    this.files = files;
    this.screen = screen.file && !files[screen.file] ? { kind: "project" } : screen;
    this.cursor = { ...cursor, index: Math.max(0, Math.min(cursor.index, this.items.length - 1)) };
    if (settingsOf(files) !== settings)
      this.symbols = new Symbols(files, this.catalog, this.verdict?.modules ?? []);
    this.instructions = instructionsOf(files, this.catalog);
    this.#fire(...(moved || this.screen !== screen ? ["screen"] : []), "change", "cursor");
  }

  /** One step that can be undone. @param {string} label @param {Files} files @param {{screen?: Screen, cursor?: Cursor}} then */
  change(label, files, then = {}, typing = false) {
    this.requireUnlocked();
    if (files === this.files) return;
    const before = { files: this.files, screen: this.screen, cursor: this.cursor };
    const after = { ...before, files, ...then };
    this.history.add(before, after, label, typing);
    this.say("");
    this.#become(after);
  }

  /** @param {string} label @param {Item[]} items @param {Cursor} cursor @param {Files} files */
  changeItems(label, items, cursor, files = this.files) {
    this.change(label, withItems(files, this.file, items), { cursor });
  }

  /** @param {string} label @param {number} index @param {Rung} rung @param {Path} path @param {Files} files */
  changeRung(label, index, rung, path, files = this.files) {
    this.changeItems(
      label,
      this.items.with(index, edited(this.items[index], { rung })),
      { index, path },
      files,
    );
  }

  /** @param {"undo" | "redo"} way */
  step(way) {
    this.requireUnlocked();
    const label = way === "undo" ? this.history.toUndo : this.history.toRedo;
    const state = this.history[way]();
    if (state) this.#become(state);
    this.say(state ? `${way === "undo" ? "Undid" : "Redid"}: ${label}` : `There is nothing to ${way}`);
  }

  /** What the text of project.toml means, once the compiler has read it. It is no edit. @param {string} path @param {import("./model/document.js").File} file @param {unknown} data */
  learn(path, file, data) {
    file.data = data;
    if (this.files[path] !== file) return;
    this.symbols = new Symbols(this.files, this.catalog, this.verdict?.modules ?? []);
    this.#fire("verdict");
  }

  /** Takes up what somebody else has saved. The steps before that cannot be undone. @param {Files} files */
  reset(files) {
    this.watch(null);
    this.history = new History();
    this.#become({ files, screen: { ...this.screen }, cursor: { index: this.cursor.index, path: [] } });
  }

  /** @param {Screen} screen @param {Cursor} cursor */
  open(screen, cursor = { index: 0, path: [] }) {
    this.#visited = [...this.#visited.slice(0, this.#visit + 1), screen].slice(-100);
    this.#visit = this.#visited.length - 1;
    [this.screen, this.cursor] = [screen, cursor];
    this.#fire("screen", "cursor");
  }

  /** To the previous screen, or the next. @param {number} step */
  revisit(step) {
    if (!this.#visited[this.#visit + step]) return;
    this.#visit += step;
    this.#become({ files: this.files, screen: this.#visited[this.#visit], cursor: { index: 0, path: [] } });
  }

  /** @param {Cursor} cursor */
  point(cursor) {
    this.cursor = cursor;
    this.#fire("cursor");
  }

  /** Goes to a place in any file. @param {string | null} file @param {number} index @param {Path} path */
  reveal(file, index, path) {
    const found = file ? this.files[file] : undefined;
    if (!file || !found) this.open({ kind: file && sameName(file, "main.logic") ? "main" : "project" });
    else if (found.data && path.length) this.open({ kind: "setting", at: path });
    else if (!found.items) this.open({ kind: "text", file });
    else if (file === mainPath(this.files) && found.items[index]?.call) this.open({ kind: "main" });
    else this.open({ kind: "block", file }, { index, path });
  }

  /** @param {Problem} problem */
  indexOf(problem) {
    const [items, item] = [itemsOf(this.files, problem.file ?? ""), this.#itemOf.get(problem)];
    const index = item ? items.indexOf(item) : -1;
    return index >= 0 ? index : Math.max(0, items.indexOf(items.filter(isStatement)[problem.statement ?? 0]));
  }

  /** @param {Verdict} verdict @param {Files} files those that it is about */
  judge(verdict, files) {
    const statements = new Map(
      Object.keys(files).map((path) => [path, itemsOf(files, path).filter(isStatement)]),
    );
    [this.verdict, this.problems, this.#itemOf] = [verdict, new Map(), new Map()];
    for (const problem of verdict.problems) {
      const item = statements.get(problem.file ?? "")?.[problem.statement ?? -1];
      if (!item) continue;
      this.problems.set(item, [...(this.problems.get(item) ?? []), problem]);
      this.#itemOf.set(problem, item);
    }
    this.judged = files;
    const known = JSON.stringify(verdict.modules);
    if (known !== this.#known) this.symbols = new Symbols(this.files, this.catalog, verdict.modules);
    this.#known = known;
    this.#fire("verdict");
  }

  /** @param {Monitor | null} monitor */
  watch(monitor) {
    if (monitor === this.monitor) return;
    this.monitor?.end();
    this.monitor = monitor;
    this.say("");
    this.#fire("monitor");
  }

  /** @param {Block} block */
  instructionOf(block) {
    return this.instructions.find((one) => one.name === block.name && Boolean(one.user) === block.user);
  }

  /** @type {PinOf} */
  pinOf = (block, side, index) =>
    this.instructionOf(block)?.[side][index] ?? { name: "", type: null, optional: true };

  /** What a name means in a file: a function block's own pins come first. @param {string} file @returns {(name: string) => Tag | undefined} */
  scope(file) {
    const pins = pinsOf(this.files, file).map(({ name, type }) => ({ name, type, address: "" }));
    return (name) => pins.find((pin) => sameName(pin.name, name)) ?? this.symbols.find(name);
  }

  /** The type that a pin takes, as far as the block's other operands tell. @param {Block} block @param {"inputs" | "outputs"} side @param {number} index @param {string} file */
  typeAt(block, side, index, file = this.file) {
    const find = this.scope(file);
    const sides = /** @type {const} */ (["inputs", "outputs"]);
    const free = sides.flatMap((one) => block[one].filter((_, n) => !this.pinOf(block, one, n).type));
    const implied = free
      .map(({ value }) => value?.kind === "contact" && find(value.name)?.type)
      .find(Boolean);
    return this.pinOf(block, side, index).type ?? block.data_type ?? (implied || null);
  }

  /** @param {string} file @returns {Editing} */
  editing(file) {
    const find = this.scope(file);
    /** @param {Block} block @param {"inputs" | "outputs"} side */
    const lines = (block, side) =>
      block[side].flatMap(({ value }, index) => {
        if (!value && (side === "inputs" || index > 0)) return [];
        const [tag, text] = [
          value?.kind === "contact" && find(value.name),
          value?.kind === "constant" ? value.text : "",
        ];
        const fields = tag ? tipFields(tag) : ["", this.typeAt(block, side, index, file) ?? "", text, ""];
        return tipLine([`${side === "inputs" ? "IN" : "OP"}${index + 1}`, ...fields]);
      });
    return {
      pin: this.pinOf,
      tip: (block) => `(${[...lines(block, "inputs"), ...lines(block, "outputs")].join("\n")})`,
      operand({ name }) {
        const tag = find(name);
        return {
          name,
          address: tag?.address,
          type: tag?.type,
          tip: tipLine(tag ? tipFields(tag) : ["", "", "", ""]),
        };
      },
    };
  }
}
