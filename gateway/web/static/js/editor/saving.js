// Saves each edit as it is made, and has it checked. Until it is saved, an edit is also kept in the browser.

import { get, post } from "../api.js";
import { changesFrom } from "./model/document.js";

/**
 * @import { Files } from "./model/document.js"
 * @import { Editor } from "./state.js"
 * @typedef {{version: string, files: object}} Pending
 * @typedef {Error & {status?: number}} Failure
 */

const RETRY = 2000;
const LOOK_FOR_OTHERS = 3000;
const TAB = crypto.getRandomValues(new Uint32Array(2)).join("-");

/** @param {{id?: string, folder?: string}} about */
const prefixOf = (about) => `unsaved ${about.folder ?? about.id} `;

/**
 * Saves what a closed tab left behind. Gives back those edits that clash with what was saved since.
 * @param {string} route
 * @returns {Promise<[string, Pending][]>}
 */
export async function recover(route) {
  const clashing = /** @type {[string, Pending][]} */ ([]);
  const left = Object.keys(localStorage).filter((key) => key.startsWith("unsaved "));
  const prefix = left.length > 0 && prefixOf(await get(route));
  for (const key of left.filter((one) => prefix && one.startsWith(prefix))) {
    const pending = JSON.parse(localStorage.getItem(key) ?? "{}");
    try {
      await post(`${route}/changes`, { files: pending.files }, { version: pending.version });
      localStorage.removeItem(key);
    } catch (error) {
      if (![409, 413, 422].includes(/** @type {Failure} */ (error).status ?? 0)) throw error;
      clashing.push([key, pending]);
    }
  }
  return clashing;
}

/** It fires `state`. */
export class Saver extends EventTarget {
  /** @type {"saved" | "saving" | "offline" | "refused" | "clash"} */
  state = "saved";
  cause = "";
  /** @type {Promise<void> | null} */
  #saving = null;
  /** @type {Promise<void> | null} */
  #checking = null;
  /** @type {Files | null} What was sent without an answer. It may have been saved, so it goes first. */
  #doubtful = null;
  /** @type {Files | null} */
  #judged = null;
  /** @type {Element | null} A field whose text is not an edit yet. */
  #typedIn = null;

  /** @param {Editor} editor @param {string} route @param {[string, Pending][]} clashing */
  constructor(editor, route, clashing) {
    super();
    this.editor = editor;
    this.route = route;
    this.saved = editor.files;
    this.version = editor.about.version;
    this.key = prefixOf(editor.about) + TAB;
    this.clashing = clashing;
    if (clashing.length)
      this.#enter("clash", "Edits from an earlier visit were not saved, and it has changed since.");
    const timer = setInterval(() => this.#look(), LOOK_FOR_OTHERS);
    editor.on(["change"], () => this.#changed());
    const typed = (/** @type {Event} */ { type, target }) => {
      this.#typedIn = type === "input" ? /** @type {Element} */ (target) : null;
    };
    for (const kind of ["input", "change"])
      addEventListener(kind, typed, { capture: true, signal: editor.signal });
    addEventListener("pagehide", () => this.#keep(), { signal: editor.signal });
    editor.signal.addEventListener("abort", () => {
      clearInterval(timer);
      this.#keep();
    });
    this.#check();
  }

  get unsaved() {
    return this.editor.files !== this.saved;
  }

  /** An edit is begun. Another's version would throw it away, and the keys that follow would be commands. */
  get #midway() {
    const field = this.#typedIn === document.activeElement && this.#typedIn?.matches(".screen input");
    return Boolean(field || document.querySelector(".completion, .in-place, .menu, dialog[open]"));
  }

  /** @param {Saver["state"]} state */
  #enter(state, cause = "") {
    [this.state, this.cause] = [state, cause];
    this.dispatchEvent(new Event("state"));
  }

  #changed() {
    if (this.state === "saved" && this.unsaved) this.#enter("saving");
    const save = () => {
      this.#keep();
      this.#save();
    };
    // The edit is drawn first. A hidden tab draws nothing.
    if (document.hidden) save();
    else requestAnimationFrame(() => setTimeout(save, 5));
  }

  #keep() {
    const pending = { version: this.version, files: changesFrom(this.saved, this.editor.files) };
    try {
      if (this.unsaved) localStorage.setItem(this.key, JSON.stringify(pending));
      else localStorage.removeItem(this.key);
    } catch {
      if (this.state !== "saving")
        this.editor.say("the browser has no room for unsaved edits. Keep this tab open", true);
    }
  }

  #save() {
    this.#saving ??= this.#send().finally(() => {
      this.#saving = null;
    });
    return this.#saving;
  }

  async #send() {
    while (this.state !== "clash" && (this.unsaved || this.#doubtful)) {
      const files = this.#doubtful ?? this.editor.files;
      try {
        const changes = { files: changesFrom(this.saved, files) };
        this.version = (await post(`${this.route}/changes`, changes, { version: this.version })).version;
        [this.saved, this.#doubtful] = [files, null];
        this.#keep();
        this.#check();
      } catch (error) {
        const { status = 0, message } = /** @type {Failure} */ (error);
        const lost = status === 0 || status >= 500;
        this.#doubtful = lost ? files : null;
        if (lost && !this.editor.signal.aborted) setTimeout(() => this.#save(), RETRY);
        const clash = status === 409 && message.includes("meanwhile");
        const cause = clash
          ? message.replace(/, so this.*/, "")
          : status
            ? message
            : "there is no connection";
        return this.#enter(lost ? "offline" : clash ? "clash" : "refused", cause);
      }
    }
    if (this.state !== "clash") this.#enter("saved");
  }

  #check() {
    this.#checking ??= (async () => {
      await null;
      while (this.#judged !== this.saved && !this.editor.signal.aborted) {
        const [files, version] = [this.saved, this.version];
        const verdict = await get(`${this.route}/problems`);
        if (verdict.version === version) {
          this.#judged = files;
          this.editor.judge(verdict, files);
        } else if (version === this.version) return;
      }
    })()
      .catch((error) => this.editor.say(`it could not be checked: ${error.message}`, true))
      .finally(() => {
        this.#checking = null;
      });
    return this.#checking;
  }

  /** Resolves once everything is saved. */
  async flush() {
    await this.#save();
    if (this.unsaved && this.state === "saving") await this.#save();
    if (this.state !== "saved") throw new Error(`the edits are not saved: ${this.cause}`);
  }

  /** The compiler's word on the document as it is now. */
  async verdict() {
    await this.flush();
    await this.#check();
    if (this.#judged !== this.saved || !this.editor.verdict)
      throw new Error("it could not be checked. Try again");
    return this.editor.verdict;
  }

  async #look() {
    if (document.hidden || this.state !== "saved") return;
    const version = this.version;
    const about = await get(this.route).catch((/** @type {Failure} */ { status = 0, message }) => {
      if (status >= 400 && status < 500) this.editor.say(`edits cannot be saved: ${message}`, true);
    });
    if (!about || this.state !== "saved" || this.version !== version) return;
    if (about.version === version) return void this.#check();
    await this.editor.attempt(async () => {
      const taken = !this.#midway && (await this.#load(false));
      const sequel = taken ? "and you now see that version" : "and you do not see that version yet";
      this.editor.say(`It was changed by ${about.updated_by}, ${sequel}`, true);
    });
  }

  /** @param {boolean} dropEdits */
  async #load(dropEdits) {
    const { files, version } = await get(`${this.route}/document`);
    if ((this.unsaved || this.#midway) && !dropEdits) return false;
    [this.saved, this.version, this.#doubtful] = [files, version, null];
    this.editor.reset(files);
    this.#keep();
    this.#enter("saved");
    this.#check();
    return true;
  }

  /** Ends a clash. `mine` saves the files that were edited here over the other's. @param {boolean} mine */
  async settle(mine) {
    const edits = [
      ...this.clashing.map(([, pending]) => pending.files),
      changesFrom(this.saved, this.editor.files),
    ];
    const { version } = await get(this.route);
    if (mine) await post(`${this.route}/changes`, { files: Object.assign({}, ...edits) }, { version });
    for (const [key] of this.clashing.splice(0)) localStorage.removeItem(key);
    await this.#load(true);
    this.editor.say("");
  }

  /** Rungs or a file as text, or text as a file. @param {object} request */
  async spell(request) {
    if (this.state === "saving") await this.#save();
    return post(`${this.route}/spelling`, request);
  }
}
