// The editor's model, with no browser. test_editor_model.py gives it documents, and checks what it prints.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import * as blocks from "../../gateway/web/static/js/editor/model/blocks.js";
import { changesFrom, getIn } from "../../gateway/web/static/js/editor/model/document.js";
import * as modules from "../../gateway/web/static/js/editor/model/modules.js";
import * as rungs from "../../gateway/web/static/js/editor/model/rungs.js";
import * as search from "../../gateway/web/static/js/editor/model/search.js";
import * as tags from "../../gateway/web/static/js/editor/model/tags.js";
import { Editor } from "../../gateway/web/static/js/editor/state.js";
import { partsOf } from "../../gateway/web/static/js/ladder/nodes.js";

const { files, catalog, layout, task } = JSON.parse(readFileSync(0, "utf8"));
const editor = new Editor({}, files, catalog, new AbortController().signal);
const { pinOf, symbols } = editor;
const instruction = (name) => rungs.newBlock(editor.instructions.find((one) => one.name === name));
const inFile = (...drawn) => ({
  ...files,
  "Work.logic": { items: drawn.map((rung) => ({ comment: "", rung })) },
});

/** Each step is [name of the element that it is at, where, what]. */
function built(...steps) {
  let rung = rungs.newRung();
  for (const [at, where, part, span] of steps) {
    const path = [...partsOf(rung)].find(([one]) => one.name === at)?.[1] ?? [];
    const term = typeof part === "string" ? rungs.newContact(part) : part;
    rung =
      typeof where === "function"
        ? where(rung, path, pinOf, span)
        : rungs.insertTerm(rung, { path, where, span }, term, pinOf).rung;
  }
  return rung;
}

const ABC = [
  ["", "after", "A"],
  ["A", "after", "B"],
  ["B", "after", "C"],
];

const tasks = {
  shapes: () =>
    inFile(
      built(...ABC, ["A", "below", "D", 1], ["D", "before", "E"], ["E", "below", "F"]),
      built(...ABC, ["B", "after", instruction("TON1S")]),
      built(...ABC, ["B", "after", instruction("TON1S")], ["TON1S", rungs.remove]),
      built(...ABC, ["B", "below", "D"], ["B", rungs.remove]),
      built(...ABC, ["B", rungs.negate, null, 2]),
      built(...ABC, ["A", "after", instruction("GT")]),
    ),

  random() {
    let seed = 7;
    const pick = (options) => {
      seed = (seed * 48271) % 2147483647;
      return options[seed % options.length];
    };
    const drawn = Array.from({ length: 150 }, () => {
      let rung = pick([
        rungs.newRung(),
        rungs.withAction(rungs.newRung(), instruction(pick(["MOV", "ADD", "CTU"])), pinOf),
      ]);
      for (let step = 0; step < 12; step++) {
        const path = pick([...partsOf(rung)])[1];
        const contact = rungs.newContact(pick(["Idle", "F2:001", "Reset"]), {
          edge: pick([null, null, "RISING"]),
        });
        const term = pick([contact, contact, instruction(pick(["TON1S", "GT", "RS", "NOT", "AND"]))]);
        const edit = pick(["before", "after", "below", "remove", "negate", "coil"]);
        const inCondition = path[0] === "condition" && !path.includes("outputs");
        if (edit === "remove") rung = rungs.remove(rung, path, pinOf);
        else if (edit === "negate") rung = inCondition ? rungs.negate(rung, path, pinOf) : rung;
        else if (edit === "coil")
          rung = rung.block
            ? rung
            : rungs.insertCoil(rung, path, { name: "F2:002", action: pick(["", "", "SET"]) }).rung;
        else {
          const put = rungs.insertTerm(rung, { path, where: edit }, term, pinOf);
          assert.equal(getIn(put.rung, put.path).name, term.name);
          rung = put.rung;
        }
      }
      return rung;
    });
    return inFile(...drawn);
  },

  rename() {
    const renamed = tags.renameTag(files, symbols, "Pump1", "Duty");
    assert.throws(() => tags.renameTag(files, symbols, "Pump1", "pump2"), /already/);
    return blocks.renameBlock(
      tags.renameParameter(renamed, "start_delay", "delay"),
      catalog,
      "Pumps.logic",
      "Drives",
    ).files;
  },

  pins() {
    const [first, ...rest] = blocks.pinsOf(files, "Belt.logic");
    return blocks.withPins(files, "Belt.logic", [
      ...rest.slice(0, 1),
      { ...first, name: "Asked", was: first.name },
      ...rest.slice(1),
    ]);
  },

  removeModule: () => modules.removeModule(files, layout, 0),
  addModule: () => modules.addModule(files, layout, "expansion", "XM-DO-16T"),

  secondBlock: () => blocks.addBlock(files, catalog, "Boot", "power-up", []),

  replace() {
    assert.equal(
      search.find(files, symbols, "q0:0.0", false).length,
      search.find(files, symbols, "pump1", true).length,
    );
    const uses = search.crossReference(files, symbols).get("Q0:000.00");
    assert.deepEqual(
      uses.filter((use) => use.role === "writes").map((use) => use.where),
      ["Pumps, rung 4"],
    );
    assert.deepEqual(tags.freeAddresses(files, catalog, symbols, ["BOOL", "WORD", "DINT"]), [
      "F2:010",
      "W4:005",
      "W4:006",
    ]);
    return search.replace(files, "LagFloat", true, "HighFloat");
  },

  undo() {
    for (let step = 0; step < 150; step++)
      editor.change(
        "add",
        tags.addTag(editor.files, editor.symbols, {
          name: `T${step}`,
          address: `F2:${step + 20}`,
          type: "BOOL",
        }),
      );
    while (editor.history.toUndo) editor.step("undo");
    assert.equal(editor.files, files);
    editor.step("redo");
    return editor.files;
  },
};

console.log(JSON.stringify(changesFrom(files, tasks[task]())));
