"""Changes that arrive at the same moment take effect one after the other."""

import asyncio

import pytest
from sqlmodel import select

from gateway.errors import Conflict, GatewayError, NotFound
from gateway.fleet.actors import GATEWAY, Actor, Role
from gateway.fleet.unit_config import parse_config
from gateway.monitoring import rules
from gateway.onboarding.inventory import import_units
from gateway.store.tables.history import TagRuleRow
from gateway.store.tables.units import UnitRow
from tests.plant import Plant
from tests.postgres import postgres
from tests.programs import small
from tests.support import free_port, until

__all__ = ["postgres"]


def profile(name):
    return f'name = "{name}"\n[tags.level]\naddress = "holding:0"\n'


def idle_unit(name, **fields):
    fields = {"host": "127.0.0.1", "model": "XM-14-DT", "port": free_port(), "enabled": False, **fields}
    return parse_config({"name": name, **fields})


async def at_once(*changes):
    """What each raised, or None."""
    results = await asyncio.gather(*changes, return_exceptions=True)
    assert all(isinstance(one, GatewayError) for one in results if isinstance(one, Exception)), results
    return [type(one) if isinstance(one, Exception) else None for one in results]


async def test_no_patch_undoes_another(plant):
    await plant.add("a")
    patches = [{"enabled": False}, {"note": "kept"}, *({"labels": {f"k{n}": "v"}} for n in range(10))]

    await asyncio.gather(*(plant.call("PATCH", "/units/a", json=patch) for patch in patches))

    await plant.start()
    unit = await plant.unit("a")
    assert (unit["enabled"], unit["note"], len(unit["labels"])) == (False, "kept", 10)


@pytest.mark.parametrize("order", [1, -1])
async def test_import_and_edit_both_count(plant, order):
    await plant.add("a")
    units = plant.fleet.units
    sheet = b"name,host,model,note\na,127.0.0.1,XM-14-DT,imported\n"
    changes = [
        import_units(units, sheet, "units.csv", GATEWAY),
        units.edit(units.get("a"), {"enabled": False}, GATEWAY),
    ]

    assert await at_once(*changes[::order]) == [None, None]

    unit = await plant.unit("a")
    assert (unit["enabled"], unit["note"]) == (False, "imported")


async def test_edit_keeps_a_change_that_the_registry_has_not_heard_of_yet(plant):
    units = plant.fleet.units
    unit = await units.add(idle_unit("a"), GATEWAY)
    await plant.fleet.store.write(
        lambda s: s.get_one(UnitRow, unit.id).sqlmodel_update({"host": "127.0.0.2"})
    )

    await units.edit(unit, {"note": "moved"}, GATEWAY)

    assert (unit.config.host, unit.config.note) == ("127.0.0.2", "moved")


async def test_unit_that_has_just_gone_is_neither_edited_nor_removed_again(plant):
    units, limited = plant.fleet.units, Actor("ann", Role.ADMIN, "line=1")
    a, b = [await units.add(idle_unit(name, labels={"line": "1"}), GATEWAY) for name in "ab"]

    gone = at_once(units.remove(a, GATEWAY), units.edit(a, {"note": "x"}, GATEWAY), units.remove(a, GATEWAY))
    assert await gone == [None, NotFound, NotFound]
    out_of_sight = at_once(
        units.edit(b, {"labels": {"line": "2"}}, GATEWAY),
        units.edit(b, {"labels": {"line": "1"}}, limited),
        units.remove(b, limited),
    )
    assert await out_of_sight == [None, NotFound, NotFound]


async def test_open_deployment_is_seen_by_a_removal_and_by_an_edit_that_it_forbids(plant):
    await plant.add("a")
    await plant.push(small())
    units, unit = plant.fleet.units, plant.fleet.units.get("a")
    async with units._changing:  # both were asked for before the rollout
        late = asyncio.ensure_future(
            at_once(units.remove(unit, GATEWAY), units.edit(unit, {"model": "XM-17-ADT"}, GATEWAY))
        )
        await plant.start_rollout(approval="start")

    assert await late == [Conflict, Conflict]


async def test_no_unit_is_left_without_its_profile_and_no_two_profiles_share_a_name(plant):
    profiles, units = plant.fleet.profiles, plant.fleet.units
    twins = (profiles.put(profile(name), "p.toml", GATEWAY) for name in ("tank-1", "TANK1"))
    assert await at_once(*twins) == [None, Conflict]

    removed, added = await at_once(
        profiles.remove("tank-1", GATEWAY), units.add(idle_unit("a", model="tank-1"), GATEWAY)
    )

    assert removed is None and added and not len(units)


async def test_tag_rules_keep_their_limit_and_move_in_the_transaction_of_a_rename(plant, monkeypatch):
    monkeypatch.setattr(rules, "MOST_RULES", 1)
    units, tag_rules = plant.fleet.units, plant.services.monitoring.tags.rules
    unit = await units.add(idle_unit("a"), GATEWAY)
    puts = (tag_rules.put(rules.TagRule(target="a", name=name), GATEWAY) for name in ("W4:001", "W4:002"))
    assert await at_once(*puts) == [None, Conflict]
    monkeypatch.setattr(plant.fleet.store, "defer", lambda work: None)  # as a crash would lose it

    await units.edit(unit, {"name": "b"}, GATEWAY)

    assert await plant.fleet.store.read(lambda s: s.exec(select(TagRuleRow.target)).all()) == ["b"]


async def test_unit_that_has_just_been_disabled_is_not_forced(idle_plant):
    plant = await idle_plant.start(forcing={"enabled": True})
    sim = await plant.add("a")

    def disable(session):  # as another gateway would, whose notice is still on its way
        row = session.get_one(UnitRow, 1)
        row.setup = {**row.setup, "enabled": False}

    await plant.fleet.store.write(disable)

    assert "disabled" in (await plant.post("/units/a/force", {"values": {"W4:001": 1}}, 409))["detail"]
    assert not sim.forces


async def test_two_gateways_lose_no_edit_and_hand_over_an_outage(idle_plant, postgres, tmp_path):
    shared = {"database_url": postgres.new_database()}
    active = await idle_plant.start(**shared)
    await until(lambda: active.fleet.connections.active)
    sim = await active.add("a")
    async with Plant(tmp_path / "standby") as standby:
        await standby.start(**shared)
        registries = [active.fleet.units, standby.fleet.units]
        edits = (
            units.edit(units.get("a"), {"labels": {f"k{n}": "v"}}, GATEWAY)
            for n, units in enumerate(registries * 5)
        )
        assert not any(await at_once(*edits))
        port = free_port()
        twins = (units.add(idle_unit(f"twin{n}", port=port), GATEWAY) for n, units in enumerate(registries))
        assert set(await at_once(*twins)) == {None, Conflict}

        await sim.stop()
        since = (await standby.unit_with("a", health="offline"))["offline_since"]
        await active.stop()
        await until(lambda: standby.fleet.units.get("a").offline_since)
        unit = await standby.unit("a")
        assert (len(unit["labels"]), unit["offline_since"]) == (10, since)
