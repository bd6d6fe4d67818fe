// Four weeks of maintenance windows, blackout dates and planned rollouts.

import { get } from "../api.js";
import { h, patch } from "../dom.js";
import { live } from "../live.js";
import { badge, stateText } from "../states.js";
import * as ui from "../widgets.js";
import { ZONE, counted, dayText, hourText } from "../words.js";
import { rolloutsHeading } from "./rollouts.js";

const DAYS = 28;
const MOST_A_DAY = 5;
const weekday = new Intl.DateTimeFormat(undefined, { weekday: "short" });

const later = (date, days) => new Date(date.getFullYear(), date.getMonth(), date.getDate() + days);

function entriesOf(agenda, from, to) {
  const touches = (span) => new Date(span.start) < to && new Date(span.end) > from;
  const hours = ({ start, end }) => {
    const [first, last] = [new Date(start) <= from, new Date(end) >= to];
    return first && last
      ? "All day"
      : `${first ? "00:00" : hourText(start)}–${last ? "24:00" : hourText(end)}`;
  };
  const blackout = (one) =>
    h(
      ".entry.blackout",
      badge("skipped", "Blackout"),
      h("small", `${hours(one)}, for ${one.target}`),
      h("small", one.note),
    );
  const opening = (one) =>
    h(
      ".entry.opening",
      `Window ${hours(one)}`,
      h("small", `${one.targets.join(" + ")}, ${counted(one.units, "unit")}`),
    );
  const planned = (one) =>
    h(
      ".entry.planned",
      h("b", hourText(one.start), " ", one.rollout ? ui.rolloutLink(one.rollout) : one.schedule),
      h("small", `${one.title}, ${stateText(one.state).toLowerCase()}`),
    );
  return [
    ...agenda.rollouts.filter((one) => new Date(one.start) >= from && new Date(one.start) < to).map(planned),
    ...agenda.blackouts.filter(touches).map(blackout),
    ...agenda.openings.filter(touches).map(opening),
  ];
}

function day(agenda, date, today) {
  const entries = entriesOf(agenda, date, later(date, 1));
  const rest = entries.splice(MOST_A_DAY);
  const isToday = date.getTime() === today.getTime();
  return h(
    "li",
    { class: isToday ? "today" : date < today ? "past" : !entries.length && "free" },
    h("h3", `${weekday.format(date)} ${dayText(date)}`, isToday && h("span.chip", "Today")),
    entries,
    rest.length > 0 && h("details", h("summary", `${rest.length} more`), rest),
  );
}

export async function calendarPage(view) {
  const body = h(".stack");

  function turn(weeks) {
    view.remember({ weeks: weeks || "" });
    reload();
  }

  async function load() {
    const weeks = Math.max(0, Number(view.query.weeks) || 0);
    const today = later(new Date(live.now()), 0);
    const monday = later(today, 7 * weeks - ((today.getDay() + 6) % 7));
    const agenda = await get("/calendar", {
      from: (monday < today ? today : monday).toISOString(),
      to: later(monday, DAYS).toISOString(),
    });
    const tools = [
      ui.quiet(`Times in ${ZONE}`),
      ui.button("Earlier", () => turn(Math.max(0, weeks - DAYS / 7)), { disabled: !weeks }),
      ui.button("Later", () => turn(weeks + DAYS / 7)),
    ];
    const bare = ![agenda.openings, agenda.blackouts, agenda.rollouts].some((entries) => entries.length);
    const advice = [
      "Nothing is planned in these weeks. ",
      ui.link("/rollouts/windows", "A window"),
      " keeps rollouts to the hours that you choose.",
    ];
    const days = Array.from({ length: DAYS }, (_, index) => day(agenda, later(monday, index), today));
    patch(
      body,
      ui.card(
        `${dayText(monday)} to ${dayText(later(monday, DAYS - 1))}`,
        [bare && ui.notice("info", advice), h("ol.calendar", days)],
        tools,
      ),
    );
  }

  const changesPlans = (event) => /^(window|blackout|schedule|rollout)\./.test(event.kind);
  const reload = view.follow(["event"], load, { only: changesPlans, gap: 300 });
  await load();
  return [rolloutsHeading("Calendar"), body];
}
