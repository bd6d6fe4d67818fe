"""Who goes next, decided with no daemon."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from gateway.deployment.options import StoredOptions
from gateway.devices.protocols import Mode
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.scheduling import Entry, Snapshot, UnitSnapshot, decide

NOW = datetime(2027, 3, 1, tzinfo=UTC)
PENDING = Entry(0, 0, "", "default", 1, "pending", "", 60, False, False, False, False, None, None)


def snapshot(*entries, units=None, options=None, **more):
    """Each entry, and each of `units` by its number, says how it differs from a plain one."""
    made = [replace(PENDING, id=n, unit_id=n, unit=f"u{n}", **one) for n, one in enumerate(entries)]
    seen = {}
    for entry in made:
        differs = dict((units or {}).get(entry.id, {}))
        config = UnitConfig(
            name=entry.unit, host="127.0.0.1", model="XM-14-DT", labels=differs.pop("labels", {})
        )
        seen[entry.id] = UnitSnapshot(config, **differs)
    openings = {**dict.fromkeys(seen, NOW), **more.pop("openings", {})}
    orders = StoredOptions(**{"max_in_flight": 10, **(options or {})})
    return Snapshot(NOW, orders, more.pop("wave", 1), made, seen, openings, 5, **more)


def started(*entries, **more):
    return [entry.id for entry in decide(snapshot(*entries, **more)).start]


def test_only_the_open_wave_starts_up_to_the_limit():
    assert started({"state": "running"}, {}, {}, {"wave": 2}, options={"max_in_flight": 2}) == [1]
    assert started({}, {"wave": 2}) == [0]


def test_nothing_starts_while_too_many_fail():
    assert started({}, failing=True) == []


def test_a_label_limit_counts_other_rollouts_too():
    mill = {"labels": {"station": "mill"}}
    more = {"units": {0: mill, 1: mill}, "options": {"max_per": {"station": 1}}}

    assert started({}, {}, {}, **more) == [0, 2]
    assert started({"state": "deployed"}, {}, {}, in_flight={0}, **more) == [2]


def test_after_a_canary_that_never_ran_the_next_running_unit_goes_alone():
    later = [{"wave": 2}] * 3
    decisions = decide(snapshot({"state": "deployed"}, *later, wave=2))

    assert [entry.id for entry in decisions.start] == [1] and decisions.canary
    assert started({"state": "deployed", "soaked_in_run": True}, *later, wave=2) == [1, 2, 3]


def test_stopped_units_go_without_a_canary_but_may_not_run():
    stopped = {1: {"mode": Mode.STOP}, 2: {"mode": Mode.STOP}}
    decisions = decide(snapshot({"state": "deployed"}, *[{"wave": 2}] * 3, wave=2, units=stopped))

    assert [entry.id for entry in decisions.start] == [1, 2] and not decisions.may_run


def test_a_closed_window_waits_and_no_window_pauses():
    opens = NOW + timedelta(hours=1)
    waiting = decide(snapshot({}, openings={0: opens}))

    assert not waiting.start and waiting.wake_times == [opens]
    assert "u1: no coming window" in decide(snapshot({}, {}, openings={1: None})).pause


def test_an_offline_unit_is_deferred_and_another_sites_is_left_alone():
    decisions = decide(snapshot({}, {}, {}, units={0: {"away": "no route"}, 1: {"local": False}}))

    assert [(entry.id, why) for entry, why in decisions.defer] == [(0, "offline: no route")]
    assert [entry.id for entry in decisions.start] == [2]


def test_a_retry_waits_for_its_time_unless_the_clock_has_stepped_back():
    soon, far = ({"state": "deferred", "retry_at": NOW + timedelta(seconds=n)} for n in (3, 3600))

    assert started(soon, far) == [1]
