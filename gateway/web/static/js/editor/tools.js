// What the tools do to the open block.

import { h } from "../dom.js";
import { isOperand, partsOf, UNNAMED } from "../ladder/nodes.js";
import * as ui from "../widgets.js";
import { samePath } from "./canvas.js";
import { complete, NUMBER, operandOffers, ranked } from "./completion.js";
import { ask } from "./menu.js";
import { edited, getIn, itemsOf } from "./model/document.js";
import * as rungs from "./model/rungs.js";
import { addTag } from "./model/tags.js";

/**
 * @import { Block, Coil, Contact, Path, Rung, Term } from "../ladder/nodes.js"
 * @import { Canvas } from "./canvas.js"
 * @import { Item } from "./model/document.js"
 * @import { Target } from "./model/rungs.js"
 * @import { Editor } from "./state.js"
 * @typedef {Target & {index: number, fresh?: boolean}} Place `fresh`: in a new rung at that index
 */

export class Tools {
  /** @param {Editor} editor @param {Canvas} canvas */
  constructor(editor, canvas) {
    this.editor = editor;
    this.canvas = canvas;
  }

  /** At the cursor. @param {Target["where"]} where @returns {Place} */
  here(where = "after") {
    const { cursor, item, items } = this.editor;
    if (item?.rung) return { index: cursor.index, path: cursor.path, span: cursor.span, where };
    return { index: this.#following(items), path: [], where, fresh: true };
  }

  /** Where a new item goes: after those that are chosen, and after a function block's pins. @param {Item[]} items */
  #following(items) {
    const { index, end = index } = this.editor.cursor;
    return Math.min(
      items.length,
      Math.max(
        index,
        end,
        items.findLastIndex((item) => item.pins),
      ) + 1,
    );
  }

  /** @param {string} label @param {Item[]} added @param {Path} path */
  addItems(label, added, path = [], above = false) {
    const { items, cursor } = this.editor;
    const index = above && items[cursor.index]?.rung ? cursor.index : this.#following(items);
    this.editor.changeItems(label, items.toSpliced(index, 0, ...added), { index, path });
  }

  addRung(above = false) {
    this.addItems("add a rung", [{ comment: "", rung: rungs.newRung() }], ["condition"], above);
  }

  /**
   * The block's items with a part put in.
   * @param {Term | Coil} part
   * @param {Place} place
   * @returns {{items: Item[], index: number, path: Path}}
   */
  withPart(part, place) {
    const { pinOf, items } = this.editor;
    const old = place.fresh ? undefined : items[place.index].rung;
    const rung = old ?? rungs.newRung();
    let result;
    if (part.kind === undefined) result = rungs.insertCoil(rung, place.path, part);
    else if (
      part.kind !== "block" ||
      (this.editor.instructionOf(part)?.gives_bit && !this.#atOutput(rung, place))
    )
      result = rungs.insertTerm(rung, place, part, pinOf);
    else if (rungs.isOpen(rung)) result = { rung: rungs.withAction(rung, part, pinOf), path: ["block"] };
    // A rung drives coils or one instruction, so the instruction gets a rung of its own.
    else return this.withPart(part, { index: place.index + 1, path: [], where: "after", fresh: true });
    const item = edited(old ? items[place.index] : { comment: "" }, { rung: result.rung });
    return { items: items.toSpliced(place.index, old ? 1 : 0, item), index: place.index, path: result.path };
  }

  /** Whether a block is put on a coil that has no tag yet. @param {Rung} rung @param {Place} place */
  #atOutput(rung, place) {
    return place.path[0] === "coils" && place.where === "below" && rungs.isOpen(rung);
  }

  /** Puts a part in, and asks for each operand that it lacks. @param {Term | Coil} part @param {Place} place */
  async insert(part, place = this.here()) {
    const { editor } = this;
    const { items, index, path } = this.withPart(part, place);
    editor.changeItems(`add ${part.kind === "block" ? part.name : `a ${part.kind ?? "coil"}`}`, items, {
      index,
      path,
    });
    this.canvas.element.focus({ preventScroll: true });
    const inside = [...partsOf(/** @type {Rung} */ (items[index].rung))].filter(
      ([one, at]) => rungs.isUnnamed(one) && samePath(at.slice(0, path.length), path),
    );
    for (const [, at] of inside) {
      editor.point({ index, path: at });
      if (!(await this.nameOperand())) return;
    }
    editor.point({ index, path });
  }

  /** Asks which instruction, by name. @param {Place} place */
  async insertInstruction(place = this.here()) {
    const { instructions } = this.editor;
    /** @param {string} text */
    const offers = (text) =>
      ranked(instructions, text, (one) => [one.name, `\n${one.help}`]).map((one) => ({
        text: one.name,
        detail: one.help,
      }));
    const chosen = await complete({ label: "Instruction", value: "", box: this.canvas.box, offers });
    const instruction = instructions.find((one) => one.name === chosen?.text);
    if (instruction) await this.insert(rungs.newBlock(instruction), place);
  }

  /** Asks for the tag or the value at the cursor. False if the person gives none. */
  async nameOperand() {
    const { editor } = this;
    const [{ index, path }, item] = [editor.cursor, editor.item];
    const rung = item?.rung;
    editor.requireUnlocked();
    if (!rung) return false;
    const [part, pin] = [/** @type {Term | Coil | null} */ (getIn(rung, path)), rungs.pinAt(rung, path)];
    const type = pin ? editor.typeAt(pin.block, pin.side, pin.index) : "BOOL";
    const spec = pin && editor.pinOf(pin.block, pin.side, pin.index);
    const now =
      part?.kind === "constant"
        ? part.text
        : part && isOperand(part) && part.name !== UNNAMED
          ? part.name
          : "";
    const offer = await complete({
      label: spec ? `${spec.name} of ${pin.block.name}${type ? `, ${type}` : ""}` : "Tag",
      value: now,
      box: this.canvas.box,
      offers: operandOffers(editor, {
        type,
        written: path[0] === "coils" || pin?.side === "outputs",
        optional: spec?.optional,
      }),
    });
    if (!offer || editor.items[index] !== item) return false;
    if (offer.text === now && !offer.create) return true;
    // The elapsed time of a retentive timer must outlast a power cut.
    const retentive = (pin?.block.name.startsWith("RTON") && spec?.name === "ET") || undefined;
    const files = offer.create
      ? addTag(editor.files, editor.symbols, { ...offer.create, retentive })
      : editor.files;
    /** @type {Term | Coil} */
    const named = NUMBER.test(offer.text)
      ? { kind: "constant", text: offer.text }
      : { ...(part && isOperand(part) ? part : rungs.newContact()), name: offer.text };
    const changed = rungs.put(rung, path, offer.text ? named : null, editor.pinOf);
    editor.changeRung(
      `set ${offer.text || "a pin"}`,
      index,
      changed,
      rungs.pathOf(changed, named) ?? path,
      files,
    );
    return true;
  }

  /** @returns {Term | Coil | null} */
  get part() {
    const { item, cursor } = this.editor;
    return item?.rung && cursor.path.length ? rungs.chosenPart(item.rung, cursor.path, cursor.span) : null;
  }

  /** Changes the kind of the contact or coil at the cursor. @param {Partial<Contact> | Partial<Coil>} changes */
  restyle(changes) {
    const [{ item, cursor, pinOf }, part] = [this.editor, this.part];
    if (!item?.rung || !part || !isOperand(part)) return;
    const changed = /** @type {Contact | Coil} */ ({ ...part, ...changes });
    this.editor.changeRung(
      "change an element",
      cursor.index,
      rungs.put(item.rung, cursor.path, changed, pinOf),
      cursor.path,
    );
  }

  /** @param {string} label @param {typeof rungs.remove} edit */
  apply(label, edit) {
    const { item, cursor, pinOf } = this.editor;
    if (!item?.rung) return;
    const rung = edit(item.rung, cursor.path, pinOf, cursor.span);
    this.editor.changeRung(label, cursor.index, rung, nearest(rung, cursor.path));
  }

  /** The indexes of the first chosen item, and of the one after the last. */
  get range() {
    const { index, end = index } = this.editor.cursor;
    return [Math.min(index, end), Math.max(index, end) + 1];
  }

  remove(edit = rungs.remove) {
    const { items, cursor } = this.editor;
    const [from, to] = this.range;
    if (cursor.path.length) this.apply("delete an element", edit);
    else if (items[from])
      this.editor.changeItems("delete rungs", items.toSpliced(from, to - from), { index: from, path: [] });
  }

  /** Moves the chosen rungs past their neighbour. @param {number} way */
  shift(way) {
    const [{ items, cursor }, [from, to]] = [this.editor, this.range];
    const passed = this.canvas.rows[way < 0 ? from - 1 : to];
    if (!passed || passed.element.hidden) return;
    const moved = items.toSpliced(from, to - from).toSpliced(from + way, 0, ...items.slice(from, to));
    const end = cursor.end === undefined ? undefined : cursor.end + way;
    this.editor.changeItems("move rungs", moved, { ...cursor, index: cursor.index + way, end });
  }

  /** An element that was dragged. @param {number} index @param {Path} path @param {Place} place */
  move(index, path, place) {
    const { editor } = this;
    const part = /** @type {Term | Coil} */ (getIn(itemsOf(editor.files, editor.file)[index].rung, path));
    const put = this.withPart({ ...part }, place);
    const home = put.items.findIndex((item) => item.rung && rungs.pathOf(item.rung, part));
    const rung = put.items[home]?.rung;
    if (!rung) return; // it was dropped into itself
    const left = rungs.cutOut(rung, rungs.pathOf(rung, part) ?? [], editor.pinOf);
    const placed = getIn(put.items[put.index].rung, put.path);
    const at = home === put.index ? (rungs.pathOf(left, placed) ?? []) : put.path;
    editor.changeItems("move an element", put.items.with(home, edited(put.items[home], { rung: left })), {
      index: put.index,
      path: at,
    });
  }

  /** Its number and its data type, where the compiler is not to choose them. @param {Block} block */
  inspect(block) {
    const { editor } = this;
    const [instruction, { index, path }, rung] = [
      editor.instructionOf(block),
      editor.cursor,
      editor.item?.rung,
    ];
    if (!instruction || !rung) return;
    const { prefix, types } = instruction;
    const kin = editor.instructions.filter(
      (one) => one.group === instruction.group && pinNames(one) === pinNames(instruction),
    );
    const number = h("input", {
      name: "number",
      type: "number",
      min: 0,
      max: 9999,
      value: block.instance?.slice(prefix.length),
    });
    const content = [
      h("p", instruction.help),
      ui.field(
        "Instruction",
        ui.select(
          kin.map((one) => one.name),
          block.name,
          { name: "name" },
        ),
      ),
      types.length > 0 &&
        ui.field(
          "Data type",
          ui.select([["", "That of its tags"], ...types], block.data_type ?? "", { name: "type" }),
        ),
      prefix && ui.field(`Number, after the ${prefix}`, number, "Empty: the compiler chooses one"),
    ];
    ask(block.name, "Apply", content, (form) => {
      const instance = form.get("number") ? `${prefix}${Number(form.get("number"))}` : null;
      const changed = {
        ...block,
        name: String(form.get("name")),
        instance,
        data_type: String(form.get("type") ?? "") || null,
      };
      editor.changeRung(`change ${block.name}`, index, rungs.put(rung, path, changed, editor.pinOf), path);
    });
  }
}

/** @param {{inputs: {name: string}[], outputs: {name: string}[], prefix: string}} instruction */
const pinNames = ({ inputs, outputs, prefix }) =>
  [prefix, ...[...inputs, ...outputs].map((pin) => pin.name)].join();

/** What stands at a path after an edit, or else the nearest element before it. @param {Rung} rung @param {Path} path @returns {Path} */
function nearest(rung, path) {
  const drawn = [...partsOf(rung)].filter(([part]) => part.kind !== "series").map(([, at]) => at);
  /** @param {Path} at */
  const shared = (at) =>
    at.findLastIndex((_, length) => samePath(at.slice(0, length + 1), path.slice(0, length + 1)));
  if (rungs.pinAt(rung, path)?.block?.kind === "block" && getIn(rung, path)?.kind !== "series") return path;
  const best = Math.max(...drawn.map(shared));
  return (
    drawn.find((at) => samePath(at, path)) ??
    (best < 0 ? undefined : drawn.findLast((at) => shared(at) === best)) ??
    (rung.condition ? [] : ["condition"])
  );
}
