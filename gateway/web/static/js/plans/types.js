// A plan and a dry run, as gateway/rollout/plans/document.py and dry_run.py give them.

/**
 * @typedef {{project: string, revision: number}} Program
 * @typedef {{name: string, held: unknown, wanted: unknown, reason?: string}} Value
 *
 * @typedef {object} PlannedUnit
 * @property {string} unit
 * @property {number} wave
 * @property {string} state
 * @property {Program | null} held
 * @property {Program} wanted
 * @property {Value[]} parameters
 * @property {string} address
 * @property {string | null} new_address
 * @property {boolean} unchanged
 * @property {boolean} [online]
 * @property {boolean} stops
 * @property {boolean} starts
 * @property {boolean} can_roll_back
 * @property {string | null} earliest
 * @property {string} change
 *
 * @typedef {{name: string, change: string, old: string | null, new: string | null}} Entry
 * @typedef {{blocks: unknown[], tags: Entry[], settings: Entry[], retentive_moves: string[], warnings: string[]}} Diff
 * @typedef {{summary: string, diff: Diff | null, outputs: {address: string, name: string}[] | null}} Change
 *
 * @typedef {object} Plan
 * @property {string} digest
 * @property {{name: string, text: string}[]} overrides
 * @property {string[]} differences
 * @property {string[]} warnings
 * @property {string} title
 * @property {string} kind
 * @property {"none" | "start" | "waves"} approval
 * @property {boolean} second_person
 * @property {string} note
 * @property {Record<string, number>} counts
 * @property {Record<string, any>} options
 * @property {(Program & {pushed_by: string, note: string, scenarios: {passed: boolean}[]})[]} revisions
 * @property {Record<string, Change>} changes
 * @property {Record<string, {windows: string[][], blackouts: string[][]}>} calendars
 * @property {PlannedUnit[]} units
 *
 * @typedef {{unit: string, outcome: string, reason: string, network?: string | null}} Forecast
 *
 * @typedef {object} DryRun
 * @property {string} title
 * @property {Plan} plan
 * @property {Forecast[]} deployments
 * @property {number} expected_seconds
 * @property {boolean} can_start
 * @property {string} why_not
 */

export {};
