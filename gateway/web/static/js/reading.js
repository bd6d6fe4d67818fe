// Reading values from a unit on request.

import { get, path } from "./api.js";

const AT_ONCE = 100; // keeps the request's address short enough for any proxy

/** Why a unit cannot be read now, if it cannot. */
export function obstacleOf(unit) {
  if (!unit) return "there is no such unit";
  if (!unit.enabled) return "the unit is disabled";
  if (unit.activity) return "a deployment is under way";
  return unit.online ? null : "the unit does not answer";
}

/** A Map from each name or address to its result, whose `value` is null if it could not be read. */
export async function readTags(name, tags) {
  const [left, results] = [[...new Set(tags)], new Map()];
  while (left.length) {
    for (const result of await get(path`/units/${name}/read`, { tag: left.splice(0, AT_ONCE) }))
      results.set(result.tag, result);
  }
  return results;
}
