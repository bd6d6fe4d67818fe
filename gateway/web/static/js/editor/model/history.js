// Undo and redo.

const MOST_STEPS = 500;

/** @template State */
export class History {
  /** @type {{before: State, after: State, label: string}[]} */
  #steps = [];
  #done = 0;

  /** @param {State} before @param {State} after @param {string} label @param {boolean} goesOn with the last step, if that has the same label */
  add(before, after, label, goesOn = false) {
    if (goesOn && this.toUndo === label) before = this.#steps[--this.#done].before;
    this.#steps = [...this.#steps.slice(0, this.#done), { before, after, label }].slice(-MOST_STEPS);
    this.#done = this.#steps.length;
  }

  get toUndo() {
    return this.#steps[this.#done - 1]?.label;
  }

  get toRedo() {
    return this.#steps[this.#done]?.label;
  }

  undo() {
    return this.toUndo === undefined ? null : this.#steps[--this.#done].before;
  }

  redo() {
    return this.toRedo === undefined ? null : this.#steps[this.#done++].after;
  }
}
