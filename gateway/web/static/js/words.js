// Numbers, times and names as the console prints them.

const clock = new Intl.DateTimeFormat(undefined, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const seconds = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const day = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });
const dayOfYear = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const collator = new Intl.Collator(undefined, { numeric: true });

export const compare = collator.compare;
export const ZONE = clock.resolvedOptions().timeZone;
export const hourText = (time) => clock.format(new Date(time));
export const dayText = (time) => day.format(new Date(time));
export const secondText = (time) => seconds.format(new Date(time));

export function timeText(time) {
  if (!time) return "";
  const date = new Date(time);
  const thisYear = date.getFullYear() === new Date().getFullYear();
  return `${(thisYear ? day : dayOfYear).format(date)}, ${seconds.format(date)}`;
}

export function durationText(total) {
  if (total < 10) return `${Number(total.toFixed(1))} s`;
  if (total < 120) return `${Math.round(total)} s`;
  if (total < 7200) return `${Math.round(total / 60)} min`;
  return total < 172_800 ? `${Number((total / 3600).toFixed(1))} h` : `${Math.round(total / 86_400)} days`;
}

export function valueText(value) {
  if (value === null || value === undefined) return "?";
  if (typeof value === "boolean") return value ? "1" : "0";
  if (typeof value !== "number" || Number.isInteger(value)) return String(value);
  // A REAL has up to nine digits. Those of a scaled or averaged value end in noise.
  const digits = Math.min(15, Math.max(9, Math.trunc(Math.abs(value)).toString().length + 3));
  const isReal = Math.fround(value) === value;
  const shortest = [6, 7, 8].find((few) => isReal && Math.fround(value.toPrecision(few)) === value);
  return String(Number(value.toPrecision(shortest ?? digits)));
}

export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** The gateway's messages give times in ISO 8601. This puts them in the browser's zone. */
export const localTimes = (text) =>
  text.replace(/\b\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)/g, (time) =>
    Number.isNaN(Date.parse(time)) ? time : timeText(time),
  );

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** `rolled_back` as "Rolled back". */
export const nameText = (name) => capital(name.replaceAll("_", " "));

/** The gateway's messages are written to follow a colon. A unit's name at the start keeps its case. */
export const sentence = (text) =>
  localTimes(/^[a-z]+[ ,]/.test(text) ? capital(text) : text).replace(/[^.?]$/, "$&.");

export const revisionText = ({ project, revision }) => (project ? `${project}@${revision}` : "");

export function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    (groups.get(key) ?? groups.set(key, []).get(key)).push(item);
  }
  return groups;
}
