"""Choosing tags, and their values, qualities and limits, without a daemon."""

from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from compiler.load import load
from gateway.devices.modbus.models.catalog import parse_profile
from gateway.devices.protocols import Point, Reading, Unreadable
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.monitoring.choices import choose
from gateway.monitoring.rules import TagRule
from gateway.monitoring.sampler import TagSampler
from tests.programs import small

PROJECT = load(small()).project
TANK = parse_profile(
    'name = "tank"\n[tags]\nlevel = { address = "holding:0", scale = 0.1, unit = "%" }\npump = "coil:3"',
    "tank.toml",
)
START = datetime(2027, 3, 1, tzinfo=UTC)


def rule(name, **fields):
    return TagRule(target="all", name=name, **fields)


class Bench:
    def __init__(self, *rules):
        self.rules, self.sent, self.recorded = list(rules), [], []
        unit = self.unit = Unit(1, UnitConfig(name="a", host="127.0.0.1", model="XM-14-DT"), lambda _: None)
        unit.project, unit.program = PROJECT, Program(ProgramState.IN_SYNC)
        unit.reading, unit.checked_at = Reading(), START
        self.sampler = TagSampler(
            unit,
            lambda _: choose(self.rules, unit.project),
            lambda _, values: self.sent.extend((one.name, one.value, one.quality) for one in values),
            lambda _, value: self.recorded.append(value.value),
        )
        self.sampler.refresh()

    def poll(self, now, *raw):
        """What the outputs hear of it."""
        self.sent.clear()
        assert len(self.sampler.due(now)) == len(raw)
        self.sampler.take(Reading(values=raw), START + timedelta(seconds=now))
        return self.sent


def test_names_addresses_status_words_and_globs_find_their_points():
    rules = [
        rule("pressure"),
        rule("W4:1"),
        rule("Signed", address="Mark", type="INT"),
        rule("T*l"),
        rule("Gone"),
    ]

    found = {one.name: one.point or one.problem for one in choose(rules, PROJECT)}

    assert found == {
        "Pressure": Point("P5:000", "REAL"),
        "W4:1": Point("W4:001", "WORD"),
        "Signed": Point("W4:000", "INT"),
        "Total": Point("W4:002", "WORD"),
        "Gone": "its program has no tag Gone",
    }
    status_word = PROJECT.find_tag("S3:016").name
    unknown = choose([rule("Mark"), rule("W4:1"), rule(status_word)], None)
    assert [one.point and one.point.address for one in unknown] == [None, "W4:001", "S3:016"]


def test_rules_override_a_profiles_tags_field_by_field():
    rules = [rule("LEVEL", deadband=2), rule("*", record=True), rule("pump", poll=False), rule("holding:7")]

    level, extra = choose(rules, TANK)

    assert (level.name, level.scale, level.unit, level.deadband, level.record) == ("level", 0.1, "%", 2, True)
    assert (level.type, extra.type, extra.record) == ("float64", "uint16", False)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"name": " "}, "give the tag's name"),
        ({"name": "Scan_Time"}, "always recorded"),
        ({"name": "a*", "address": "W4:1"}, "cannot have an address"),
        ({"name": "a", "scale": 0}, "scale of 0"),
        ({"name": "a", "high": "nan"}, "finite"),
        ({"name": "a", "low": 5, "high": 1}, "is above high"),
        ({"name": "a", "low": 1, "high": 2, "hysteresis": 3}, "wider than"),
    ],
)
def test_senseless_rule_is_refused(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        TagRule(target="all", **fields)


def test_deadband_is_measured_from_the_value_last_sent_and_never_hides_a_quality():
    bench = Bench(rule("Mark", scale=0.1, deadband=0.5, record=True))

    assert bench.poll(0, 3) == [("Mark", 0.3, "good")]
    assert bench.poll(1, 6) == bench.poll(2, 8) == []
    assert (bench.unit.values["Mark"].value, bench.unit.values["Mark"].time.second) == (0.8, 2)
    assert bench.poll(3, 9) == [("Mark", 0.9, "good")]
    bench.sampler.missed("no reply")
    assert bench.sent[-1] == ("Mark", 0.9, "stale") and bench.unit.values["Mark"].time.second == 3
    assert bench.poll(5, 9) == [("Mark", 0.9, "good")]
    assert bench.recorded == [None, 0.3, 0.9, 0.9, 0.9]


def test_scaled_value_that_is_at_its_limit_has_not_passed_it():
    bench = Bench(rule("Mark", scale=0.1, offset=-40, high=0.1))

    assert bench.poll(0, 401) == [("Mark", 0.1, "good")]
    assert bench.unit.faults == ()


def test_unreadable_tag_loses_its_value_keeps_its_time_and_spoils_no_other():
    bench = Bench(rule("Mark"), rule("Sum"))
    bench.poll(0, 1, 2)

    assert bench.poll(1, Unreadable("refused"), 3) == [("Mark", None, "bad"), ("Sum", 3, "good")]
    assert bench.poll(2, Unreadable("refused"), 3) == []
    assert (bench.unit.values["Mark"].reason, bench.unit.values["Mark"].time) == ("refused", START)
    assert bench.poll(3, 1, 3) == [("Mark", 1, "good")]


def test_slow_tag_keeps_its_interval_through_jitter_and_is_read_at_once_after_an_outage():
    sampler = Bench(rule("Mark"), rule("Sum", interval=5)).sampler

    starts = [second + (0.02 if second % 2 == 0 else 0) for second in range(21)]
    assert [round(now) for now in starts if len(sampler.due(now)) == 2] == [0, 5, 10, 15, 20]
    assert sampler.due(21) is sampler.due(22) and sampler.interval == 5
    sampler.missed("no reply")
    assert len(sampler.due(23)) == 2


def test_results_of_a_poll_in_flight_never_land_on_other_tags():
    bench = Bench(rule("Mark"), rule("Sum"))
    bench.sampler.due(0)
    del bench.rules[0]
    bench.sampler.refresh()

    bench.sampler.take(Reading(values=[1, 2]), START)

    assert bench.unit.values["Sum"].value is None


def test_values_are_a_new_dict_only_when_names_or_types_change():
    bench = Bench(rule("Mark"))
    first = bench.unit.values
    for changed, same in ((rule("Mark", deadband=1), True), (rule("Mark", scale=2), False)):
        bench.rules[:] = [changed]
        bench.sampler.refresh()
        assert (bench.unit.values is first) == same


def test_limit_waits_for_its_debounce_clears_past_its_hysteresis_and_holds_while_unknown():
    bench = Bench(rule("Mark", low=2, high=10, hysteresis=2, debounce=3, unit="bar", message="burst"))
    steps = [(0, 10), (1, 11), (3, 9), (4, 11), (6, 11), (7, 11), (8, 9), (9, Unreadable("?")), (10, 8)]

    raised = [now for now, raw in steps if [bench.poll(now, raw)] and bench.unit.faults]

    assert raised == [7, 8, 9]
    bench.poll(11, 1)
    bench.poll(14, 1)
    assert [(one.code, one.message) for one in bench.unit.faults] == [
        ("limit.low.mark", "burst (Mark is below 2 bar)")
    ]
    bench.rules.clear()
    bench.sampler.refresh()
    assert bench.unit.faults == ()
