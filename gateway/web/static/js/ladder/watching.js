// Keeps a listing live from a unit that holds its revision.

import { list } from "../api.js";
import { live } from "../live.js";
import { obstacleOf, readTags } from "../reading.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { revisionText, secondText, sentence } from "../words.js";
import { operandsOf } from "./nodes.js";
import { all, conducts } from "./power.js";

/**
 * @import { Listing, Picture, Row } from "./listing.js"
 * @import { Operand } from "./nodes.js"
 */

const INTERVAL = 1000;

/**
 * Reads the tags of these rungs, and those that decide which blocks run. Throws the reason if it cannot.
 * @param {Listing} listing
 * @param {Row[]} rows
 * @param {string} name the unit's
 * @param {string} label the revision's
 * @returns {Promise<Picture>}
 */
export async function readPicture(listing, rows, name, label) {
  const unit = live.units.get(name);
  const holds = unit && revisionText(unit.program) === label && unit.program.state === "in_sync";
  const obstacle = obstacleOf(unit) ?? (holds ? null : `it is not known to hold ${label}`);
  if (obstacle) throw new Error(obstacle);
  const operands = [
    ...rows.flatMap((row) => operandsOf(row.rung)),
    ...listing.blocks.flatMap((block) => block.conditions),
  ];
  const wanted = operands.flatMap((operand) => operand.read ?? []);
  /** @type {[Map<string, {value: number | boolean, quality: string, reason: string}>, {address: string}[]]} */
  const [results, forces] = await Promise.all([readTags(name, wanted), list("/forces", { target: name })]);
  const answers = [...results.values()];
  if (answers.length && !answers.some((one) => one.quality === "good")) throw new Error(answers[0].reason);
  const forced = new Set(forces.map((force) => force.address));
  const reading = {
    running: true,
    /** @param {Operand} operand */
    value(operand) {
      const result = results.get(operand.read ?? "");
      return result?.quality === "good" ? result.value : null;
    },
    forced: (/** @type {Operand} */ operand) => forced.has(operand.address ?? ""),
  };
  const scanning = unit.mode === "unknown" ? null : unit.mode === "run";
  const read = new Set(rows);
  return {
    reading: (row) => (read.has(row) ? reading : null),
    running(number) {
      const { kind, conditions } = listing.blocks[number];
      // A function block's own rungs stand for all of its calls, which need not agree.
      return all([scanning, kind === "block" || null, ...conditions.map((one) => conducts(one, reading))]);
    },
  };
}

/**
 * Reads only the rungs in sight: a unit answers one request at a time.
 * @param {import("../view.js").View} view
 * @param {Listing} listing
 * @param {string} name
 * @param {string} label
 * @param {(status: unknown) => void} tell
 */
export function watch(view, listing, name, label, tell) {
  /** @param {string} text */
  function dead(text) {
    listing.show(null);
    tell(badge("warning", text));
  }

  async function read() {
    try {
      const picture = await readPicture(listing, [...listing.inSight], name, label);
      if (live.state !== "live" || view.signal.aborted) return;
      const { mode } = live.units.get(name);
      listing.show(picture);
      tell([
        badge(mode, mode === "run" ? "Live" : `Live, in mode ${mode}`),
        ui.quiet(`, ${secondText(live.now())}`),
      ]);
    } catch (error) {
      if (!view.signal.aborted) dead(`Not live: ${sentence(/** @type {Error} */ (error).message)}`);
    }
  }

  const options = { signal: view.signal };
  listing.addEventListener("sight", view.every(INTERVAL, read), options);
  live.addEventListener("state", () => live.state === "live" || dead("Not live"), options);
}
