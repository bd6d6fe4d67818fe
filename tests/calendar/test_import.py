"""Blackouts from a calendar, and windows in each unit's own zone."""

import json
from datetime import UTC, date, datetime

import pytest

from gateway.calendar.ics import read_calendar
from gateway.clock import Clock
from gateway.errors import GatewayError
from tests.programs import small

CLOSED = "DTSTART;VALUE=DATE:20271224\nDTEND;VALUE=DATE:20271227\nSUMMARY:Works closed"
YEARLY = "UID:y\nDTSTART;VALUE=DATE:20000501\nRRULE:FREQ=YEARLY"


def calendar(*events):
    inner = "".join(f"BEGIN:VEVENT\n{event}\nEND:VEVENT\n" for event in events)
    return f"BEGIN:VCALENDAR\nVERSION:2.0\n{inner}END:VCALENDAR\n".replace("\n", "\r\n").encode()


def read(data):
    return read_calendar(data, "works.ics", date(2027, 1, 1), date(2029, 12, 31), None, "Europe/Berlin").days


@pytest.mark.parametrize(
    ("events", "days"),
    [
        ([CLOSED], ["2027-12-24 2027-12-26"]),
        (["DTSTART;VALUE=DATE:20400101"], ["2040-01-01 2040-01-01"]),
        (["DTSTART:20270301\nDURATION:P1W"], ["2027-03-01 2027-03-07"]),
        (["DTSTART;VALUE=DATE:20261230\nDTEND;VALUE=DATE:20270103"], ["2026-12-30 2027-01-02"]),
        (["DTSTART;VALUE=DATE:20261231", f"{CLOSED}\nSTATUS:CANCELLED"], []),
        ([YEARLY], [f"{year}-05-01 {year}-05-01" for year in (2027, 2028, 2029)]),
        (
            [
                f"{YEARLY}\nEXDATE;VALUE=DATE:20270501",
                "UID:y\nRECURRENCE-ID;VALUE=DATE:20280501\nDTSTART;VALUE=DATE:20280502",
            ],
            ["2028-05-02 2028-05-02", "2029-05-01 2029-05-01"],
        ),
        (
            ["DTSTART;VALUE=DATE:20261126\nRRULE:FREQ=YEARLY;BYMONTH=11;BYDAY=4TH;COUNT=2"],
            ["2027-11-25 2027-11-25"],
        ),
        (["DTSTART;VALUE=DATE:20240229\nRRULE:FREQ=YEARLY"], ["2028-02-29 2028-02-29"]),
        (["DTSTART:20271223T230000Z\nDTEND:20271224T230000Z"], ["2027-12-24 2027-12-24 Europe/Berlin"]),
        (["DTSTART;TZID=Asia/Tokyo:20270301T220000\nDURATION:PT4H"], ["2027-03-01 2027-03-02 Asia/Tokyo"]),
        (
            ['DTSTART;TZID="Tokyo Standard Time":20270301T000000\nDURATION:P1D'],
            ["2027-03-01 2027-03-01 Asia/Tokyo"],
        ),
        (
            ["UID:same\nDTSTART:20270301", "UID:same\nDTSTART:20270401"],
            ["2027-03-01 2027-03-01", "2027-04-01 2027-04-01"],
        ),
    ],
)
def test_event_gives_its_days(events, days):
    assert [f"{one.first} {one.last} {one.zone or ''}".strip() for one in read(calendar(*events))] == days


def test_file_reads_the_same_however_it_was_saved():
    text = calendar(f"{CLOSED} für alle").decode()
    forms = [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")]
    forms += [text.replace("\r\n", " \n").encode(), text.encode().replace(b"\xc3", b"\xc3\r\n ")]
    assert {read(form)[0].note for form in forms} == {"Works closed für alle"}


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b"date,name\n", "no iCalendar file"),
        (calendar(CLOSED)[:-20], "cut short"),
        (calendar(), "has no events"),
        (calendar("SUMMARY:Easter"), "'Easter' has no DTSTART"),
        (calendar("SUMMARY:Easter\nDTSTART:20271340"), "'Easter': DTSTART cannot be read"),
        (calendar("DTSTART:20270302\nDTEND:20270301"), "ends before it starts"),
        (calendar("DTSTART:20270301\nDTEND:20290301"), "lasts over a year"),
        (calendar("DTSTART:20270301T000000\nRRULE:FREQ=SECONDLY"), "repeats within a day"),
        (calendar("DTSTART:20270101\nRRULE:FREQ=DAILY"), "over 1000 blackouts"),
        (calendar("DTSTART:20270101\nRRULE:FREQ=OFTEN"), "RRULE cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_file_is_refused_with_its_cause(data, why):
    with pytest.raises(GatewayError, match=f"works.ics: .*{why}"):
        read(data)


class Fixed(Clock):
    time = datetime(2027, 3, 1, tzinfo=UTC)

    def now(self):
        return self.time


async def test_import_adds_each_blackout_once_and_local_windows_follow_each_unit(idle_plant, tmp_path):
    idle_plant.clock = Fixed()
    plant = await idle_plant.start(zone="Europe/Berlin")
    await plant.running("tokyo", zone="Asia/Tokyo")
    await plant.running("berlin")
    (file := tmp_path / "works.ics").write_bytes(calendar(CLOSED, CLOSED))

    assert (await plant.call("POST", "/blackouts/import?dry_run=true", content=file.read_bytes()))[
        "added"
    ] == 1
    assert await plant.get("/blackouts") == []
    assert (
        json.loads((await plant.cli("window", "blackout", "import", str(file), "--json")).stdout)["added"]
        == 1
    )
    assert (await plant.call("POST", "/blackouts/import", content=file.read_bytes()))["unchanged"] == 1
    await plant.call("POST", "/blackouts/import", 422, content=calendar(YEARLY, "SUMMARY:broken"))
    (one,) = await plant.get("/blackouts")
    assert (one["first"], one["last"], one["note"]) == ("2027-12-24", "2027-12-26", "Works closed")

    window = "mon 22:00-23:00 local"
    await plant.post("/windows", {"window": window})
    starts = [one["start"][:16] for one in (await plant.get("/calendar"))["openings"]]
    assert starts[:2] == ["2027-03-01T13:00", "2027-03-01T21:00"]

    await plant.push(small(2))
    schedule = {"name": "weekly", "project": "small", "to": ["all"], "window": window, "soak": 0}
    assert (await plant.post("/schedules", schedule))["next_start"].startswith("2027-03-01T13:00")
    for hour, name in ((13, "tokyo"), (21, "berlin")):
        plant.clock.time = plant.clock.time.replace(hour=hour)
        await plant.services.schedules.serve_open_windows()
        rollout = await plant.settled({"id": (await plant.get("/schedules/weekly"))["rollouts"][0]})
        assert [(one["unit"], one["state"]) for one in rollout["deployments"]] == [(name, "deployed")]


async def test_no_wave_is_shown_to_start_before_the_one_that_it_waits_for(idle_plant):
    """Tokyo's Monday night is over before Berlin's begins."""
    idle_plant.clock = Fixed()
    plant = await idle_plant.start(zone="Europe/Berlin")
    await plant.running("berlin")
    await plant.running("tokyo", zone="Asia/Tokyo")
    await plant.post("/windows", {"window": "mon 22:00-23:00 local"})
    await plant.push(small(2))

    dry_run, rollout = await plant.start_rollout(dry_run=True), await plant.start_rollout()
    shown = await plant.get(f"/rollouts/{rollout['id']}")

    for units in (dry_run["deployments"], dry_run["plan"]["units"], shown["plan"]["units"]):
        assert [one["earliest"][:16] for one in units] == ["2027-03-01T21:00", "2027-03-08T13:00"]
