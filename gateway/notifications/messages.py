"""One message for a burst of events, in plain text."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.notifications.filtering import SEVERITIES
from gateway.store.tables.events import EventRow

_LONGEST_TITLE = 150
_MOST_GROUPS, _MOST_NAMES = 30, 500
_MENTION = re.compile(r"(?<![\w.])@(?=\w)|<(?=[@!#])")


@dataclass(frozen=True, slots=True)
class Message:
    title: str
    body: str
    severity: str


def _inert(text: str) -> str:
    """A note must not call a whole chat channel, so an invisible space breaks each mention."""
    return _MENTION.sub("\\g<0>\u200b", text)


def _line(event: EventRow) -> str:
    return " ".join((f"{event.unit}: {event.message}" if event.unit else event.message).split())


def _some(names: Sequence[object]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(map(str, names[:_MOST_NAMES])) + f" and {more} more" * (more > 0)


def _heading(events: Sequence[EventRow]) -> str:
    first, units = events[0], {event.unit for event in events if event.unit}
    if len(events) == 1:
        return _line(first)
    what = f"{first.data['code']} ({first.kind})" if "code" in first.data else first.kind
    return f"{len(units)} units: {what}" if len(units) > 1 else f"{len(events)} times: {what}"


def _paragraph(events: Sequence[EventRow]) -> str:
    first = events[0]
    lines = [_heading(events), f"{first.severity}, {first.time:%Y-%m-%d %H:%M:%S} UTC"]
    if len(events) > 1:
        lines += [f"The first: {_line(first)}", f"The last: {_line(events[-1])}"]
        if units := {event.unit for event in events if event.unit}:
            lines.append(f"Units: {_some(sorted(units))}")
    if advice := first.data.get("advice"):
        lines.append(advice)
        if len(events) == 1 and "alarm" in first.data:
            lines.append(f"To acknowledge it: xmgw alarm acknowledge {first.data['alarm']}")
    return "\n".join(lines)


def compose(site: str, events: Sequence[EventRow]) -> Message:
    """Events of one kind and code make one paragraph, and the gravest comes first."""
    alike: dict[object, list[EventRow]] = defaultdict(list)
    for event in events:
        alike[event.kind, str(event.data.get("code")), None if event.unit else event.id].append(event)
    groups = sorted(alike.values(), key=lambda group: -SEVERITIES.index(group[0].severity))
    others = len(events) - len(groups[0])
    title = f"[{site}] {_heading(groups[0])}"[:_LONGEST_TITLE] + f", and {others} more" * bool(others)
    paragraphs = [_paragraph(group) for group in groups[:_MOST_GROUPS]]
    if left_out := sum(map(len, groups[_MOST_GROUPS:])):
        paragraphs.append(f"{left_out} more events are in `xmgw event list`.")
    return Message(_inert(title), _inert("\n\n".join(paragraphs)), groups[0][0].severity)
