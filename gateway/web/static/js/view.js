// One visit to a page: its address, and the work that ends when the visitor leaves.

import { queryText } from "./api.js";
import { live } from "./live.js";

export function go(route) {
  location.hash = route;
}

export class View {
  #leaving = new AbortController();
  signal = this.#leaving.signal;

  /** `report(source, error)` hears of each refresh that fails, and of each that works, with no error. */
  constructor(hash, report) {
    const [route, search] = hash.replace(/^#/, "").split(/\?(.*)/);
    this.route = route || "/";
    this.query = Object.fromEntries(new URLSearchParams(search));
    this.report = report;
  }

  leave() {
    this.#leaving.abort();
  }

  /** Keeps filters in the address, for a reload or a bookmark. */
  remember(changes) {
    Object.assign(this.query, changes);
    if (!this.signal.aborted) history.replaceState(null, "", `#${this.route}${queryText(this.query)}`);
  }

  /** Calls of the result never overlap, are `gap` ms apart, and the last is never lost. */
  paced(work, gap = 400) {
    let [busy, again] = [false, false];
    return async () => {
      again = true;
      if (busy) return;
      busy = true;
      while (again && !this.signal.aborted) {
        again = false;
        const error = await (async () => work())().then(
          () => null,
          (raised) => raised,
        );
        if (!this.signal.aborted) this.report(work, error);
        await new Promise((resolve) => setTimeout(resolve, gap));
      }
      busy = false;
    };
  }

  /** Runs `work` on the stream's events of these kinds that pass `only`, and after each gap in the stream. */
  follow(kinds, work, { only = () => true, gap } = {}) {
    const run = this.paced(work, gap);
    const options = { signal: this.signal };
    for (const kind of kinds) live.addEventListener(kind, ({ detail }) => only(detail) && run(), options);
    live.addEventListener("synced", run, options);
    return run;
  }

  /** Runs `work` now and then again and again, while the page is seen and has its gateway. */
  every(interval, work) {
    const run = this.follow([], work, { gap: 100 });
    const timer = setInterval(() => {
      if (this.signal.aborted) clearInterval(timer);
      else if (live.state === "live") run();
    }, interval);
    run();
    return run;
  }
}
