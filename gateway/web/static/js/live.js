// The gateway's stream of changes, and every unit as it last told of it.
//
// Sends `unit`, `removed`, `rollout` and `event` on, with `state` when the connection changes and `synced` after a gap.

import { get, list, session, url } from "./api.js";

const SILENCE = 10_000; // the gateway pings every three seconds
const RETRY = 2000;

class Live extends EventTarget {
  units = new Map();
  state = "connecting"; // or "live", or "lost"
  heardAt = null;
  #ahead = 0; // of the gateway's clock
  #attempt = null;
  #timer = null;
  #becomeReady = null;

  /** The gateway's time. A tablet's own clock may be far off. */
  now() {
    return Date.now() + this.#ahead;
  }

  start() {
    this.ready = new Promise((resolve) => (this.#becomeReady = resolve));
    this.units = new Map();
    this.heardAt = null;
    this.resume();
  }

  stop() {
    this.#drop();
    this.#enter("connecting");
  }

  resume() {
    this.#drop();
    const attempt = (this.#attempt = new AbortController());
    this.#expectNews();
    this.#connect(attempt.signal).catch(() => attempt.signal.aborted || this.#lose());
  }

  async #connect(signal) {
    const user = await get("/session");
    if (signal.aborted) return;
    if (!user) return session.onEnd();
    // The gateway was upgraded, or another tab has signed in as someone else.
    const same = (name) => String(user[name]) === String(session.user[name]);
    if (!["version", "name", "roles", "selector"].every(same)) return location.reload();
    session.user = user;

    const source = new EventSource(url("/stream"));
    signal.addEventListener("abort", () => source.close());
    source.onerror = () => this.#lose();
    let early = []; // what arrives while the units are fetched
    for (const kind of ["ping", "unit", "removed", "rollout", "event"]) {
      source.addEventListener(kind, ({ data }) => {
        this.#expectNews();
        if (early) early.push([kind, JSON.parse(data)]);
        else this.#take(kind, JSON.parse(data));
      });
    }
    await new Promise((resolve) => source.addEventListener("ping", resolve));
    const units = await list("/units");
    if (signal.aborted) return;
    this.units = new Map(units.map((unit) => [unit.name, unit]));
    for (const news of early) this.#take(...news);
    early = null;
    this.#enter("live");
    this.dispatchEvent(new Event("synced"));
    this.#becomeReady();
  }

  #take(kind, detail) {
    if (kind === "ping") this.#ahead = new Date(detail.time) - Date.now();
    if (kind === "unit") this.units.set(detail.name, detail);
    if (kind === "removed") this.units.delete(detail.name);
    this.heardAt = this.now();
    this.dispatchEvent(new CustomEvent(kind, { detail }));
  }

  /** A cut cable closes no socket, so silence counts as loss. */
  #expectNews() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#lose(), SILENCE);
  }

  #lose() {
    this.#drop();
    this.#enter("lost");
    this.#timer = setTimeout(() => this.resume(), RETRY);
  }

  #drop() {
    clearTimeout(this.#timer);
    this.#attempt?.abort();
  }

  #enter(state) {
    if (state === this.state) return;
    this.state = state;
    this.dispatchEvent(new Event("state"));
  }
}

export const live = new Live();

// A browser opens six connections to a host at most, so tabs that nobody sees give theirs up.
document.addEventListener("visibilitychange", () => {
  if (!session.user) return;
  if (document.hidden) live.stop();
  else live.resume();
});
