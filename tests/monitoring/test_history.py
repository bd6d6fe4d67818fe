"""Stored history: merging, pruning, and what a crash leaves."""

from datetime import datetime, timedelta

import pytest
from sqlalchemy import insert
from sqlmodel import Session, select

from gateway.clock import Clock
from gateway.fleet.values import Quality, Value
from gateway.monitoring.pruning import prune
from gateway.store.tables.events import EventRow
from gateway.store.tables.history import AlarmRow, SampleRow, SpanRow, WatchRow
from tests.support import until


async def test_long_history_is_merged_without_losing_a_peak_or_a_gap(plant):
    await plant.add("a")
    unit, start = plant.fleet.units.get("a"), plant.fleet.clock.now() - timedelta(hours=2)
    add = plant.services.monitoring.samples.add
    for second in range(6000):
        quality = Quality.STALE if second == 4000 else Quality.GOOD
        value = Value("Level", "WORD", value=900 if second == 1234 else second % 2, quality=quality)
        add(unit, value, start + timedelta(seconds=second))
    add(unit, Value("Energy", "uint64", value=2**64 - 1, quality=Quality.GOOD), start)

    merged = await plant.get("/units/a/history", tag="Level", points=50)

    assert len(merged) == 51 and [one["time"] for one in merged] == sorted(one["time"] for one in merged)
    assert (merged[0]["value"], max(one.get("max", 0) for one in merged)) == (0.5, 900)
    assert [one["value"] for one in merged if one["quality"] == "stale"] == [None]
    since = start + timedelta(seconds=1234.5)
    part = await plant.get("/units/a/history", tag="Level", since=since, until=since + timedelta(seconds=2))
    assert [one["value"] for one in part] == [900, 1, 0]
    assert [one["value"] for one in await plant.get("/units/a/history", tag="Energy")] == [2**64 - 1]
    exported = await plant.http.get("/units/a/history", params={"tag": "Level", "format": "csv"})
    assert len(set(exported.text.splitlines())) == 6001
    await plant.get("/units/a/history", 422, tag="Level", since=since, until=start)
    await plant.get("/units/a/history", 422, tag="Level", until="0001-01-01T00:00:00+05:00")


async def test_pruning_keeps_the_limits_and_whatever_is_still_open(idle_plant):
    plant = await idle_plant.start(history={"max_age": "30d", "max_events": 100, "max_samples": 1000})
    await plant.add("a")
    store, now = plant.fleet.store, plant.fleet.clock.now()
    old = now - timedelta(days=31)

    def fill(session):
        event = {"site": "default", "kind": "test", "severity": "info", "data": {}, "time": now}
        sample = {"unit_id": 1, "tag": "t", "value": "1", "quality": "good"}
        run = session.connection().execute
        run(insert(EventRow), [{**event, "message": str(n)} for n in range(4500)])
        run(insert(SampleRow), [{**sample, "at": int(t.timestamp() * 1000)} for t in [old] * 5 + [now] * 3])
        alarm = {"unit_id": 1, "severity": "fault", "message": "", "advice": "", "raised_at": old}
        for code, cleared in (("drift", old), ("long", None), ("recent", now)):
            session.add(AlarmRow(**alarm, code=code, cleared_at=cleared))

    await store.write(fill)
    await prune(plant.fleet)

    def left(column):
        return store.read(lambda session: session.exec(select(column)).all())

    assert sorted(await left(EventRow.message)) == [str(n) for n in range(4400, 4500)]
    assert len(await left(SampleRow.id)) == 3
    assert set(await left(AlarmRow.code)) - {"no_program"} == {"long", "recent"}


async def test_time_after_a_crash_is_unknown_and_not_online(plant):
    await plant.add("a")
    await plant.post("/tags", {"target": "a", "name": "W4:005", "record": True})
    crashed = plant.fleet.clock.now() - timedelta(hours=1)
    store = plant.fleet.store

    def as_a_crash_leaves_it(session):
        session.merge(WatchRow(site="default", until=crashed))
        for span in session.exec(select(SpanRow)):
            span.started_at, span.ended_at = crashed - timedelta(hours=2), None

    await plant.stop()
    with Session(store.engine) as session, session.begin():
        as_a_crash_leaves_it(session)
    store.engine.dispose()
    await plant.start()

    async def marked():
        return await plant.get("/units/a/history", tag="W4:005", until=crashed)

    assert [one["quality"] for one in await until(marked)] == ["stale"]
    report = await plant.get("/units/a/availability", until=crashed + timedelta(minutes=30))
    assert (report["online"], report["unknown"]) == (7200, 86400 - 7200)


class Hurried(Clock):
    ahead = 0

    def monotonic(self):
        return super().monotonic() + self.ahead


@pytest.mark.parametrize("then", ["next interval", "offline", "restart"])
async def test_scan_time_peak_is_kept_in_the_interval_that_it_fell_in(idle_plant, then):
    idle_plant.clock = Hurried()
    plant = await idle_plant.start(history={"scan_time_interval": 100}, poll={"drift_interval": 3600})
    (sim,) = await plant.running("a")
    unit, peaked_at = plant.fleet.units.get("a"), plant.fleet.clock.now()
    for milliseconds in (40, 2):
        sim.write("S3:004", milliseconds)
        await until(lambda: unit.reading.scan_time == milliseconds / 1000)  # noqa: B023

    if then == "next interval":
        plant.clock.ahead = 100
        unit.changed()
    elif then == "offline":
        await sim.stop()
        await plant.unit_with("a", health="offline")
    else:
        await plant.start()

    samples = await plant.get("/units/a/history", tag="scan_time")
    (at,) = [index for index, one in enumerate(samples) if one["value"] == 0.04]
    began, ended = (datetime.fromisoformat(one["time"]) for one in samples[at : at + 2])
    assert began <= peaked_at < ended
    assert samples[at + 1]["value"] == (0.002 if then == "next interval" else None)
