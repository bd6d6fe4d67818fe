// The offline simulation. The browser keeps the trial, which is the list of what was done and when, and the gateway
// runs it on the real runtime.

import { get, post } from "../api.js";
import { fill, h, patch } from "../dom.js";
import { Listing } from "../ladder/listing.js";
import * as ui from "../widgets.js";
import { sentence } from "../words.js";
import { ask, askName } from "./menu.js";
import { blocksOf } from "./model/blocks.js";
import { sameName, settingsOf, stemOf } from "./model/document.js";
import { clockText, timingChart } from "./timing.js";
import { valuesList } from "./values.js";

/**
 * @import { LadderBlock } from "../ladder/nodes.js"
 * @import { Saver } from "./saving.js"
 * @import { Editor, Screen } from "./state.js"
 * @typedef {{at: number, set?: Record<string, number | boolean>, power_cycle?: boolean}} Action
 * @typedef {{actions: Action[], until: number, watched: string[], parameters?: Record<string, unknown>}} Trial
 * @typedef {{running: boolean, rungs: {values: (number | boolean | null)[], results: (boolean | null)[]}[]}} Flow
 */

const FRAME = 100;
const MOST_CHARTED = 16;
const SPEEDS = [1, 2, 10, 60, 600, 3600];
const SPANS = [
  [2e3, "2 s"],
  [1e4, "10 s"],
  [6e4, "1 min"],
  [6e5, "10 min"],
  [36e5, "1 h"],
  [864e5, "1 day"],
];

class Simulation {
  name = "simulating";
  id = crypto.getRandomValues(new Uint32Array(2)).join("-");
  running = false;
  speed = 1;
  span = 1e4;
  cycle = 20;
  block = 0;
  expanded = false;
  /** @type {Listing | null} */
  listing = null;
  #ending = new AbortController();
  #leaving = new AbortController();
  #busy = false;
  #again = false;
  #accepted = 0; // how many actions the runtime has taken
  #ticked = performance.now();

  /** @param {Editor} editor @param {Saver} saver @param {{blocks: LadderBlock[], has_function_blocks: boolean}} ladder @param {Trial} trial @param {string[]} failures */
  constructor(editor, saver, ladder, trial, failures) {
    this.editor = editor;
    this.route = saver.route;
    this.version = { version: saver.version };
    this.ladder = ladder;
    this.trial = trial;
    this.failures = failures;
    this.values = valuesList(editor, {
      set: (name, value) => this.#act({ set: { [name]: value } }),
      chart: (name, wanted) => this.#chart(name, wanted),
    });
    this.side = this.values.element;
    this.chart = h("div");
    this.clock = h("output.clock", { "aria-label": "Simulated time", "aria-live": "off" });
    this.notes = h(".stack.close");
    this.tools = h(".tools");
    this.span = Number(SPANS.find(([span]) => Number(span) >= Math.max(1e4, trial.until))?.[0] ?? 864e5);
    const spans = ui.select(SPANS, this.span, { onchange: this.#choosing("span") });
    this.panel = h("div", h("label.inline.period", "Show the last", spans), this.chart);
    const timer = setInterval(() => this.#tick(), FRAME);
    this.#ending.signal.addEventListener("abort", () => clearInterval(timer));
    this.#showTools();
  }

  end() {
    this.#ending.abort();
    this.#leaving.abort();
  }

  /** @param {"span" | "speed"} key */
  #choosing(key) {
    return (/** @type {{target: HTMLSelectElement}} */ { target }) => {
      this[key] = Number(target.value);
      this.refresh();
    };
  }

  #showTools() {
    /** @param {string} text @param {() => unknown} work @param {object} [attributes] */
    const button = (text, work, attributes) => ui.button(text, () => this.editor.attempt(work), attributes);
    const speeds = SPEEDS.map((speed) => [speed, speed === 1 ? "Real time" : `${speed} × as fast`]);
    patch(
      this.tools,
      button(this.running ? "Pause" : "Run", () => this.run(!this.running), { class: "primary" }),
      button("One scan", () => this.#step()),
      ui.select(speeds, this.speed, { "aria-label": "Speed", onchange: this.#choosing("speed") }),
      button("Cut the power", () => this.#act({ power_cycle: true })),
      button("Start again", () => this.#restart()),
      Boolean(settingsOf(this.editor.files).parameters) && button("Parameters", () => this.askParameters()),
      button("Save as a scenario", () => this.#record()),
    );
    this.tools.append(this.clock);
  }

  /** @param {boolean} running */
  run(running) {
    [this.running, this.#ticked] = [running, performance.now()];
    this.#showTools();
  }

  #tick() {
    const now = performance.now();
    if (!this.running || this.#busy) return;
    // Time that the runtime or a hidden tab could not keep up with is dropped.
    const cycles = Math.floor((Math.min(now - this.#ticked, 5 * FRAME) * this.speed) / this.cycle);
    if (!cycles && now - this.#ticked < this.cycle) return;
    this.#ticked = now - this.#ticked > 5 * FRAME ? now : this.#ticked + (cycles * this.cycle) / this.speed;
    this.trial.until += Math.max(1, cycles) * this.cycle;
    this.refresh();
  }

  #step() {
    this.run(false);
    this.trial.until += this.cycle;
    this.refresh();
  }

  /** @param {Omit<Action, "at">} action */
  #act(action) {
    this.trial.actions.push({ at: this.trial.until, ...action });
    // The unit comes back with its first scan, which is also all that a scenario can say.
    if (action.power_cycle) this.trial.until += this.cycle;
    this.editor.say(
      action.power_cycle ? "The power was cut, and is back. Only retentive tags kept their values" : "",
    );
    this.refresh();
  }

  /** @param {string} name @param {boolean} wanted */
  #chart(name, wanted) {
    const others = this.trial.watched.filter((one) => one !== name);
    if (wanted && others.length >= MOST_CHARTED)
      this.editor.say(`the chart holds ${MOST_CHARTED} tags`, true);
    else this.trial.watched = wanted ? [...others, name] : others;
    this.refresh();
  }

  #restart() {
    [this.trial, this.failures, this.#accepted] = [{ ...this.trial, actions: [], until: 0 }, [], 0];
    this.refresh();
  }

  askParameters() {
    const declared = Object.entries(settingsOf(this.editor.files).parameters ?? {});
    const fields = declared.map(([name, one]) =>
      ui.field(
        name,
        h("input", {
          name,
          value: String(this.trial.parameters?.[name] ?? ""),
          placeholder: String(one.default ?? ""),
        }),
        one.description,
      ),
    );
    ask("Parameters for this trial", "Start again", fields, (form) => {
      const given = [...form].filter(([, text]) => String(text).trim());
      this.trial.parameters = Object.fromEntries(
        given.map(([name, text]) => [name, Number.isNaN(Number(text)) ? text : Number(text)]),
      );
      this.#restart();
      this.run(true);
    });
  }

  #record() {
    const { editor } = this;
    this.run(false);
    askName("Save this trial as a scenario", "Save", "", async (name) => {
      const { text } = await post(`${this.route}/recording`, { name, trial: this.trial }, this.version);
      const stem =
        name
          .toLowerCase()
          .replace(/[^a-z0-9]+/g, "-")
          .slice(0, 40)
          .replace(/^-|-$/g, "") || "trial";
      let path = `scenarios/${stem === "project" ? "trial" : stem}.toml`;
      for (let count = 2; editor.files[path]; count++) path = `scenarios/${stem}-${count}.toml`;
      editor.watch(null);
      editor.change(
        `add the scenario ${name}`,
        { ...editor.files, [path]: { text } },
        { screen: { kind: "text", file: path } },
      );
      editor.say("Saved. Each step expects what the outputs and the charted tags showed at its end");
    });
  }

  /** @param {Screen} screen */
  screen({ kind, file = "" }) {
    this.#leaving.abort();
    [this.#leaving, this.listing] = [new AbortController(), null];
    if (kind !== "block") return null;
    const number = this.ladder.blocks.findIndex(
      (one) => one.kind === "block" && sameName(one.name, stemOf(file)),
    );
    if (number < 0)
      return h(
        ".sheet",
        ui.empty(
          `${stemOf(file)} does not run by itself`,
          "Main does not call it. To watch a function block, open a block that calls it, and tick Expand function blocks.",
        ),
      );
    const width = (document.querySelector(".screen")?.clientWidth ?? 800) - 90;
    const listing = new Listing([this.ladder.blocks[number]], Math.max(420, width), this.#leaving.signal);
    [this.block, this.listing] = [number, listing];
    listing.element.addEventListener("dblclick", ({ target }) => {
      const symbol = /** @type {Element} */ (target).closest(".spot");
      const found = listing.rows
        .flatMap((row) => row.drawing?.names ?? [])
        .find(({ element }) => element.parentNode === symbol);
      const value = found && this.latest?.[found.operand.name];
      if (found && typeof value === "boolean") this.#act({ set: { [found.operand.name]: !value } });
    });
    const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) =>
      this.editor.attempt(async () => {
        this.ladder = await get(`${this.route}/ladder`, { ...this.version, expanded: target.checked });
        this.expanded = target.checked;
        this.editor.open({ ...this.editor.screen });
      });
    const expand =
      this.ladder.has_function_blocks &&
      ui.tickBox("Expand function blocks", { checked: this.expanded, onchange });
    this.refresh();
    return h(".watched", this.notes, expand, listing.element);
  }

  /** Asks for the trial as it stands. Calls never overlap, and the last is never lost. */
  async refresh() {
    this.#again = true;
    if (this.#busy) return;
    this.#busy = true;
    while (this.#again && !this.#ending.signal.aborted) {
      this.#again = false;
      const [{ id, trial, block, expanded, listing }, sent] = [this, this.trial.actions.length];
      try {
        const request = { id, trial, block, expanded, since: Math.max(0, trial.until - this.span) };
        const answer = await post(`${this.route}/simulation`, request, this.version);
        if (this.#ending.signal.aborted) break;
        if (answer.arrived && trial === this.trial) this.#accepted = sent;
        this.#again ||= !answer.arrived;
        this.#show(answer, listing === this.listing ? answer.flow : null);
      } catch (error) {
        const { status, message } = /** @type {Error & {status?: number}} */ (error);
        // A value that its tag cannot hold is taken back.
        if (status === 422 && this.trial.actions.length > this.#accepted) {
          this.trial.actions.length = this.#accepted;
          this.#again = true;
        } else {
          this.run(false);
          this.listing?.show(null);
        }
        this.editor.say(message, true);
      }
    }
    this.#busy = false;
  }

  /** @param {any} answer @param {Flow | null} flow */
  #show(answer, flow) {
    this.cycle = answer.cycle;
    /** @type {Record<string, number | boolean> | undefined} */
    this.latest = answer.values;
    this.clock.textContent = `${clockText(answer.now)}${answer.arrived ? "" : ", catching up…"}`;
    this.values.show(answer.values, this.trial.watched);
    fill(
      this.chart,
      timingChart(answer.changes, answer.now, this.span, Math.max(480, this.panel.clientWidth - 190)),
    );
    const skipped = answer.not_simulated.join(", ");
    patch(
      this.notes,
      this.failures.map((text) => ui.notice("fault", text)),
      skipped && ui.notice("warning", sentence(`${skipped} is not simulated: set its outputs yourself`)),
    );
    this.listing?.show(
      flow && {
        running: () => flow.running,
        reading: ({ index }) => ({
          value: ({ probe = -1 }) => flow.rungs[index].values[probe] ?? null,
          result: ({ probe = -1 }) => flow.rungs[index].results[probe] ?? undefined,
        }),
      },
    );
  }
}

/** Locks the editing and starts a trial, or shows one that a scenario has made. @param {Editor} editor @param {Saver} saver @param {{trial: Trial, failures: string[]}} [replayed] */
export async function simulate(editor, saver, replayed) {
  const { errors } = await saver.verdict();
  if (errors) throw new Error("the program has errors, so it cannot run. They are listed under Problems");
  const [files, ladder] = [editor.files, await get(`${saver.route}/ladder`, { version: saver.version })];
  if (files !== editor.files) throw new Error("the program was changed just now. Try again");
  const physical = ["I1", "Q0"].flatMap((area) =>
    editor.symbols.tags.filter((tag) => tag.address.startsWith(area)).slice(0, 3),
  );
  const trial = replayed?.trial ?? { actions: [], until: 0, watched: physical.map((tag) => tag.name) };
  const simulation = new Simulation(editor, saver, ladder, trial, replayed?.failures ?? []);
  editor.watch(simulation);
  const first = blocksOf(editor.files).find((block) => block.kind === "logic");
  if (first && editor.screen.kind !== "block") editor.open({ kind: "block", file: first.path });
  simulation.run(!replayed);
  simulation.refresh();
}
