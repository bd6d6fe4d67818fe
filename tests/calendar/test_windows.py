"""Windows as text and as spans of time, without a gateway."""

import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.calendar.rules import StoredRules, first_fit
from gateway.calendar.windows import next_openings, parse_windows
from gateway.errors import Invalid
from gateway.fleet.unit_config import UnitConfig
from gateway.store.tables.timing import BlackoutRow, WindowRow
from tests.support import xmgw

at = datetime.fromisoformat

# A window, a time, and its next two openings.
OPENINGS = """
sat 22:00-04:00 Europe/Berlin       | 2027-03-27T00:00Z | 03-27T22:00+01 03-28T04:00+02 04-03T22:00+02 04-04T04:00+02
sat 22:00-04:00 Europe/Berlin       | 2027-10-30T00:00Z | 10-30T22:00+02 10-31T04:00+01 11-06T22:00+01 11-07T04:00+01
sun 02:30-04:00 Europe/Berlin       | 2027-03-27T00:00Z | 03-28T03:00+02 03-28T04:00+02 04-04T02:30+02 04-04T04:00+02
sun 01:00-02:30 Europe/Berlin       | 2027-03-27T00:00Z | 03-28T01:00+01 03-28T03:00+02 04-04T01:00+02 04-04T02:30+02
sun 02:10-02:50 Europe/Berlin       | 2027-03-27T00:00Z | 04-04T02:10+02 04-04T02:50+02 04-11T02:10+02 04-11T02:50+02
sun 02:10-02:50 Europe/Berlin       | 2027-10-30T00:00Z | 10-31T02:10+02 10-31T02:50+02 11-07T02:10+01 11-07T02:50+01
mon 00:30-01:30 Europe/Berlin       | 2027-03-27T00:00Z | 03-29T00:30+02 03-29T01:30+02 04-05T00:30+02 04-05T01:30+02
mon 00:00-01:00 America/New_York    | 2027-03-13T00:00Z | 03-15T00:00-04 03-15T01:00-04 03-22T00:00-04 03-22T01:00-04
sat,sun 00:00-24:00 UTC             | 2027-03-07T12:00Z | 03-06T00:00+00 03-08T00:00+00 03-13T00:00+00 03-15T00:00+00
sat 20:00-02:00 UTC; sun 1:00-6:00 UTC | 2027-03-01T00:00Z | 03-06T20:00Z 03-07T06:00Z 03-13T20:00Z 03-14T06:00Z
daily 00:00-24:00 UTC               | 2027-03-01T12:00Z | 03-01T00:00+00 03-02T00:00+00 03-02T00:00+00 03-03T00:00+00
sun-mon 10:00-11:00 UTC             | 2027-03-01T11:00Z | 03-07T10:00+00 03-07T11:00+00 03-08T10:00+00 03-08T11:00+00
"""  # noqa: E501


@pytest.mark.parametrize("row", OPENINGS.strip().splitlines())
def test_openings_follow_the_wall_clock(row):
    window, after, edges = (part.strip() for part in row.split("|"))
    spans = next_openings(parse_windows(window), at(after), 2)
    assert [edge for span in spans for edge in span] == [at(f"2027-{edge}") for edge in edges.split()]


@given(
    st.sampled_from(
        [
            ("Europe/Berlin", "2027-03-27"),
            ("Europe/Berlin", "2027-10-30"),
            ("America/Santiago", "2027-09-04"),  # skips midnight
            ("Australia/Lord_Howe", "2027-04-03"),  # repeats half an hour
        ]
    ),
    st.lists(
        st.sampled_from([0, 30, 90, 120, 150, 180, 210, 1320, 1410]), min_size=2, max_size=2, unique=True
    ),
)
def test_window_is_open_while_the_latest_time_that_the_clocks_have_shown_is_in_it(night, minutes):
    (zone, day), (opens, closes) = night, minutes
    window = "daily {}:{:02}-{}:{:02} {}".format(*divmod(opens, 60), *divmod(closes, 60), zone)
    start, shown = at(f"{day}T00:00Z"), []
    spans = next_openings(parse_windows(window), start, 4)
    for step in range(96):
        now = start + timedelta(minutes=30 * step)
        shown.append(now.astimezone(ZoneInfo(zone)).replace(tzinfo=None))
        minute = max(shown).hour * 60 + max(shown).minute
        is_open = (minute - opens) % 1440 < (closes - opens) % 1440
        assert any(span.start <= now < span.end for span in spans) == is_open, now


@pytest.mark.parametrize(
    "text",
    [" Saturday, SUN  22:00 - 4:00 Europe/Berlin\n", "sat\u2013sun\u00a022:00\u201304:00 Europe/Berlin;"],
)
def test_window_as_people_type_or_paste_it_is_the_same(text):
    assert parse_windows(text) == parse_windows("sat,sun 22:00-04:00 Europe/Berlin")


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("sat 22:00-04:00 Mars/Olympus", "'Mars/Olympus' is not a time zone"),
        ("sat 22:00-04:00 Europe", "'Europe' is not a time zone"),
        ("sat 22:00-04:00", "no time zone"),
        ("22:00-04:00 UTC", "write days, times and a zone"),
        ("", "write days, times and a zone"),
        ("sam 22:00-04:00 UTC", "'sam' is not a day"),
        ("sat 22:00-25:00 UTC", "25:00 is not a time of day"),
        ("sat 22:60-23:00 UTC", "22:60 is not a time of day"),
        ("sat 24:00-04:00 UTC", "name the next day"),
        ("sat 22:00-22:00 UTC", "A whole day is 00:00-24:00"),
        ("sat," * 100, "up to 255 characters"),
    ],
)
def test_bad_window_is_refused_with_the_reason(text, why):
    with pytest.raises(Invalid, match=why):
        parse_windows(text)


def start_of(standing, now, *, window=None, needed=60, **unit):
    config = UnitConfig(name="a", host="10.0.0.1", model="XM-14-DT", **unit)
    start = first_fit(standing.rules(config, window, "UTC"), needed, at(f"2027-{now}Z"))
    return start and f"{start.astimezone(UTC):%m-%dT%H:%M}"


def test_windows_of_one_target_add_up_and_all_others_must_be_open_too():
    windows = {
        "daily 20:00-24:00 UTC": "all",
        "daily 00:00-06:00 UTC": "*",
        "wed 05:00-09:00 UTC": "line=3,hall=b",
        "sat 21:00-22:00 UTC": "hall=b, line=3",
    }
    standing = StoredRules([WindowRow(window=text, target=target) for text, target in windows.items()], [])
    labels = {"line": "3", "hall": "b"}

    assert start_of(standing, "03-01T12:00", needed=10 * 3600) == "03-01T20:00"
    assert start_of(standing, "03-01T12:00", needed=10 * 3600 + 1) is None
    assert start_of(standing, "03-02T05:59") == "03-02T05:59"
    assert start_of(standing, "03-02T05:59:01") == "03-02T20:00"
    assert start_of(standing, "03-01T12:00", labels=labels) == "03-03T05:00"
    assert start_of(standing, "03-01T12:00", labels=labels, window="sat 21:30-23:00 UTC") == "03-06T21:30"
    assert start_of(standing, "03-01T12:00", labels=labels, window="sun 21:30-23:00 UTC") is None


def test_blackout_takes_whole_local_days_out_of_any_window():
    standing = StoredRules([], [BlackoutRow(target="all", first=date(2027, 3, 7), last=date(2027, 4, 3))])
    berlin = "sat 22:00-04:00 Europe/Berlin"

    assert start_of(standing, "03-06T23:59") == "03-06T23:59"
    assert start_of(standing, "03-06T23:59:30") == "04-04T00:00"
    assert start_of(standing, "03-06T22:58", window=berlin) == "03-06T22:58"
    assert start_of(standing, "03-06T23:00", window=berlin) == "04-03T22:00"
    assert start_of(standing, "03-06T19:00", zone="Asia/Kolkata") == "04-03T18:30"


def test_window_next_needs_no_gateway(tmp_path):
    window, env = "sat,sun 22:00-04:00 Europe/Berlin", {"XMGW_DATA_DIR": str(tmp_path), "TZ": "Asia/Tokyo"}
    done = xmgw("window", "next", window, "--after", "2027-03-22T04:00", "--count", 2, "--json", env=env)
    assert json.loads(done.stdout) == [
        {"start": "2027-03-27T22:00:00+01:00", "end": "2027-03-28T04:00:00+02:00"},
        {"start": "2027-03-28T22:00:00+02:00", "end": "2027-03-29T04:00:00+02:00"},
    ]
