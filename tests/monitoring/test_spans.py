"""The database's sums against a plain walk through the same spans."""

import itertools
import random
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from gateway.monitoring.spans import Period
from gateway.store.tables.history import SpanRow
from tests.store.conftest import database_url, postgres  # noqa: F401

START = datetime(2026, 1, 1, tzinfo=UTC)


async def test_totals_agree_with_the_listed_spans_for_any_period(idle_plant, database_url):  # noqa: F811
    store, chance = (await idle_plant.start(database_url=database_url)).fleet.store, random.Random(1)
    times = [
        START + timedelta(seconds=at / 4) for at in itertools.accumulate(chance.choices(range(40), k=80))
    ]
    rows = [
        SpanRow(
            unit_id=9,
            site="x",
            state=chance.choice(["online", "offline", "deploying"]),
            started_at=start,
            ended_at=end,
        )
        for start, end in itertools.pairwise([*times, None])
        if end is None or chance.random() < 0.8
    ]
    await store.write(lambda session: session.add_all(rows))
    unit = SimpleNamespace(id=9, local=True)

    def compare(session):
        for _ in range(60):
            ends = [
                *times,
                START,
                times[-1] + timedelta(hours=1),
                chance.choice(times) + timedelta(seconds=0.1),
            ]
            period = Period(session, *sorted(chance.sample(ends, 2)))
            spans, (seconds, outages) = period.last_spans(unit, 1000), period.totals(unit)
            runs = [state for state, _ in itertools.groupby(span["state"] for span in spans)]
            assert outages == runs.count("offline")
            for state, total in seconds.items():
                lengths = [
                    (one["end"] - one["start"]).total_seconds() for one in spans if one["state"] == state
                ]
                assert total == pytest.approx(sum(lengths), abs=0.01)

    await store.read(compare)
