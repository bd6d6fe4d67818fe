"""Waiting for values and alarms through the REST API."""

from gateway.fleet.actors import GATEWAY, Role
from tests.support import until

BLANK = "no_program"  # every simulated unit begins with this alarm, so it is left out


async def values_when(plant, unit, **wanted):
    """Each wanted tag is (value, quality). Returns all of the unit's values, by name."""
    seen = {}

    async def fits():
        seen.clear()
        seen.update({one["name"]: one for one in await plant.get(f"/units/{unit}/values")})
        return {name: (one["value"], one["quality"]) for name, one in seen.items()}.items() >= wanted.items()

    try:
        await until(fits)
    except AssertionError:
        raise AssertionError(f"{wanted} never came: {seen}") from None
    return seen


async def alarms_when(plant, *wanted):
    """Wait until exactly these are open, each as "unit code". Returns them under those names."""
    seen = {}

    async def fits():
        alarms = await plant.get("/alarms")
        seen.clear()
        seen.update({f"{one['unit']} {one['code']}": one for one in alarms if one["code"] != BLANK})
        return set(seen) == set(wanted)

    try:
        await until(fits)
    except AssertionError:
        raise AssertionError(f"{wanted} never came: {seen}") from None
    return seen


async def polls(plant, name, count=3):
    unit = plant.fleet.units.get(name)
    for _ in range(count):
        await until(lambda before=unit.read_at: unit.read_at != before)


async def alarm_events(plant):
    await plant.fleet.store.flush()
    events = [one for one in await plant.get("/events", kind="alarm") if one["data"]["code"] != BLANK][::-1]
    return [f"{one['unit']} {one['data']['code']} {one['kind'].removeprefix('alarm.')}" for one in events]


async def client_of(plant, name, role=Role.VIEWER, selector=None):
    _, secret = await plant.services.tokens.create(name, role, GATEWAY, selector)
    return plant.client(secret)
