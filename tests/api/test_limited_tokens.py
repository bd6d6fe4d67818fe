"""A token that is limited to line=1, with the highest role, against a unit on line 2."""

import pytest
from sqlalchemy import select
from sqlmodel import SQLModel

from tests.api.callers import caller
from tests.api.operations import WINDOW, operations
from tests.support import until

pytestmark = pytest.mark.lengthy

HIDDEN, ABSENT = "veiled-1", "absent-1"
# What polling and refusals write to, by themselves.
MOVING = {"audit", "tokens", "cursors", "leases", "gateways", "events", "alarms", "unit_states"}
MOVING |= {"samples", "scan_times", "spans", "watches"}


@pytest.fixture
async def plant(idle_plant):
    """Rollouts 1 and 3, the schedule and every rule are the hidden unit's. Rollout 2 has both units."""
    plant = await idle_plant.start(forcing={"enabled": True}, poll={"drift_interval": 600})
    (hidden,) = await plant.running(HIDDEN, labels={"line": "2", "cell": "veiled"}, note="veiled")
    await plant.add("ours", labels={"line": "1"})
    await plant.roll_out(mode="run", waves="100%", soak=0)
    await plant.post("/tags", {"target": HIDDEN, "name": "Mark", "record": True, "high": 0})
    await until(lambda: plant.get("/alarms", unit=HIDDEN))
    await plant.post("/windows", {"target": HIDDEN, "window": WINDOW})
    await plant.post("/blackouts", {"target": "cell=veiled", "first": "2099-01-01"})
    await plant.post("/schedules", {"name": HIDDEN, "project": "small", "to": [HIDDEN], "window": WINDOW})
    await plant.post(f"/units/{HIDDEN}/force", {"values": {"Sum": 5}})
    await plant.start_rollout(to=[HIDDEN], approval="start")
    await plant.post("/tokens", {"name": HIDDEN, "role": "viewer"})
    hidden.history.clear()
    return plant


async def stored(plant):
    tables = [table for name, table in SQLModel.metadata.tables.items() if name not in MOVING]
    await plant.fleet.store.flush()
    return await plant.fleet.store.read(
        lambda session: {table.name: session.connection().execute(select(table)).all() for table in tables}
    )


async def test_limited_token_learns_and_changes_nothing_about_other_units(plant):
    limited, hidden = await caller(plant, "line-1", "admin", selector="line=1"), plant.sims[HIDDEN]
    walked = [one for one in operations() if one.roles and one.name not in ("metrics", "follow_stream")]

    async def answer(request):
        reply = await limited.request(**request)
        assert reply.status_code < 500, (request, reply.text)
        return reply.status_code, reply.text

    alarms = [alarm["id"] for alarm in await plant.get("/alarms", unit=HIDDEN)]
    before = await stored(plant)
    for operation in walked:
        if operation.request(HIDDEN) != operation.request(ABSENT):
            status, text = await answer(operation.request(HIDDEN))
            as_absent = await answer(operation.request(ABSENT))
            assert (status, text.replace(HIDDEN, ABSENT)) == as_absent, operation.name
        elif "{id}" in operation.path:
            for id in alarms if "alarm" in operation.name else (1, 2, 3):
                assert (await answer(operation.request(HIDDEN, id)))[0] in (403, 404), (operation.name, id)
    # The hidden unit's schedule would send it whatever became the latest revision.
    push = next(one for one in walked if one.name == "push_revision")
    assert (await answer(push.request(HIDDEN)))[0] == 403
    assert (await limited.get(f"{plant.url}/metrics")).status_code == 403
    assert await stored(plant) == before
    assert await plant.get("/audit", actor="line-1", outcome="done") == []

    same_device = {"port": hidden.port, "tftp_port": hidden.tftp_port, "modbus_port": hidden.modbus_port}
    status, text = await answer({"method": "PATCH", "url": "/units/ours", "json": same_device})
    assert (status, "veiled" in text) == (409, False)
    relabel = {"method": "PATCH", "url": "/units/ours", "json": {"labels": {"line": "2"}}}
    assert (await answer(relabel))[0] == 403
    # With a schedule's own key, a rollout would count as the one that the schedule has yet to make.
    start = next(one for one in walked if one.name == "start_rollout").request("ours")
    assert (await answer({**start, "headers": {"Idempotency-Key": "schedule:1:2099"}}))[0] == 422

    served = set()
    spoiling = ("reset_unit", "import_inventory", "remove_unit")  # they leave nothing to ask of our unit
    for operation in sorted(walked, key=lambda one: (one.method != "GET", one.name in spoiling)):
        for unit in ("ours", "all", "veiled1"):  # the last would draw a "Did you mean"
            request = operation.request(unit)
            requests = [request, {**request, "params": {}}] if request["params"] else [request]
            if "format" in operation.queries:
                requests.append({**request, "params": {"format": "csv"}})
            for one in requests:
                status, text = await answer(one)
                assert "veiled" not in text.replace("veiled1", ""), (one, text)
                served |= {operation.name} if status < 300 else set()
            if request == operation.request("other"):
                break
    assert {"list_events", "list_alarms", "list_tag_rules", "stop_unit", "start_rollout"} <= served
    assert not hidden.history
    assert (await plant.unit(HIDDEN))["mode"] == "run"

    await plant.call("PATCH", f"/units/{HIDDEN}", json={"note": "veiled again"})
    async with limited.stream("GET", "/stream", params={"after": 0}) as stream:
        await plant.call("PATCH", f"/units/{HIDDEN}", json={"note": "veiled once more"})
        await plant.register(
            plant.sims["ours"], name="last-word", port=1, enabled=False, labels={"line": "1"}
        )
        async for line in stream.aiter_lines():
            assert "veiled" not in line
            if "last-word" in line:
                break
        else:
            pytest.fail("the stream ended early")
