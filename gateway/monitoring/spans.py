"""Adds up a unit's stored spans over a period. The database does the sums, as a year can hold a million."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import Select, bindparam, func, inspect, text, union_all
from sqlmodel import Session, select
from typing_extensions import TypedDict

from gateway.fleet.unit import Unit
from gateway.store.tables.history import SpanRow, WatchRow

_STATES = ("online", "offline", "deploying")
_OUTAGE = re.compile("(?:offline)+")  # a restart of the gateway makes no second outage

_span = inspect(SpanRow).c
_SINCE, _UNTIL = (bindparam(name, type_=_span.started_at.type) for name in ("since", "until"))
_OF_UNIT = Select[*tuple[Any, ...]](_span.site, _span.state, _span.started_at, _span.ended_at).where(
    _span.unit_id == bindparam("unit"), _span.started_at < _UNTIL
)
_NEWEST_FIRST = _OF_UNIT.where(_span.ended_at.is_(None) | (_span.ended_at > _SINCE)).order_by(_span.id.desc())
_FIRST_END = select(func.min(_span.ended_at)).where(
    _span.unit_id == bindparam("unit"), _span.ended_at > _SINCE
)
_AT_THE_EDGES = union_all(
    _OF_UNIT.where(
        _span.ended_at == _FIRST_END.correlate(None).scalar_subquery(),
        _span.ended_at <= _UNTIL,
        _span.started_at < _SINCE,
    ),
    _OF_UNIT.where(_span.ended_at > _UNTIL),
    _OF_UNIT.where(_span.ended_at.is_(None)),
)


def _sums(seconds: str, states: str, source: str) -> Any:
    sums = ", ".join(f"sum({seconds}) FILTER (WHERE state = '{state}')" for state in _STATES)
    return text(
        f"SELECT {states}, {sums} FROM {source} WHERE unit_id = :unit AND ended_at > :since"
        " AND ended_at <= :until AND started_at >= :since AND started_at < ended_at"
    ).bindparams(_SINCE, _UNTIL)


# Of the spans that lie wholly within the period: their states in order, and each state's seconds.
_WITHIN = {
    "sqlite": _sums(
        "(julianday(ended_at) - julianday(started_at)) * 86400",
        "group_concat(state, '')",
        "spans INDEXED BY spans_unit",  # which gives them in order
    ),
    "postgresql": _sums(
        "extract(epoch FROM ended_at - started_at)", "string_agg(state, '' ORDER BY ended_at)", "spans"
    ),
}


class SpanDocument(TypedDict):
    state: str
    start: datetime
    end: datetime


class Period:
    def __init__(self, session: Session, since: datetime, until: datetime) -> None:
        self.since, self.until = since, until
        self._watched = {row.site: row.until for row in session.exec(select(WatchRow))}
        self._connection = session.connection()

    def _run(self, query: Any, unit: Unit) -> Any:
        return self._connection.execute(query, {"unit": unit.id, "since": self.since, "until": self.until})

    def _clipped(self, query: Any, unit: Unit) -> Iterator[SpanDocument]:
        for site, state, start, end in self._run(query, unit):
            end = end or (self.until if unit.local else self._watched.get(site, start))
            if (start := max(start, self.since)) < (end := min(end, self.until)):
                yield {"state": state, "start": start, "end": end}

    def last_spans(self, unit: Unit, most: int) -> list[SpanDocument]:
        return list(self._clipped(_NEWEST_FIRST.limit(most), unit))[::-1]

    def totals(self, unit: Unit) -> tuple[dict[str, float], int]:
        """The seconds in each state, and the number of outages."""
        within, *sums = self._run(_WITHIN[self._connection.dialect.name], unit).one()
        seconds = {state: float(total or 0) for state, total in zip(_STATES, sums, strict=True)}
        before = after = ""
        for span in sorted(self._clipped(_AT_THE_EDGES, unit), key=lambda span: span["start"]):
            seconds[span["state"]] += (span["end"] - span["start"]).total_seconds()
            if span["start"] == self.since:
                before += span["state"]
            else:
                after += span["state"]
        return seconds, len(_OUTAGE.findall(before + (within or "") + after))
