"""Long work leaves the queues of a stop free, and /readyz says when they are not."""

import asyncio
import threading
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import orjson
from sqlalchemy import text

from gateway.fleet.actors import GATEWAY
from gateway.store import database
from gateway.store.pruning import prune_in_steps
from gateway.worker import UPLOADS
from tests.plant import states
from tests.programs import small
from tests.store.history import add_rollout
from tests.support import until

LONG_AGO = datetime(2001, 1, 1, tzinfo=UTC)


@asynccontextmanager
async def blocked(queue):
    """Every thread of one of the store's queues is busy."""
    release = threading.Event()
    busy = [asyncio.create_task(queue(lambda _session: release.wait())) for _ in range(8)]
    try:
        await asyncio.sleep(0)
        yield
    finally:
        release.set()
        await asyncio.gather(*busy)


async def test_stop_and_deployment_go_through_while_long_reads_and_a_push_wait(plant, tmp_path):
    press, pump = await plant.running("press", "pump")
    await plant.push(small(2))
    rollout = await plant.start_rollout(to=["press"], require=["Pressure > 1"])
    await plant.rollout_when(rollout["id"], lambda now: states(now) == {"press": "deferred"})
    wait = f"import os, time\nwhile not os.path.exists({str(tmp_path / 'go')!r}): time.sleep(0.01)"
    busy = asyncio.create_task(UPLOADS.run(exec, wait, {}))
    paths = ("/rollouts", "/rollouts/1/report", "/events", "/availability", "/units/pump/deployments")
    try:
        async with blocked(plant.fleet.store.read_long):
            waiting = [asyncio.create_task(plant.get(path)) for path in paths]
            waiting.append(asyncio.create_task(plant.push(small(3))))
            press.write("P5:000", 2.0)

            await plant.post("/units/pump/stop")
            await plant.unit_with("press", revision=2, mode="run")

            assert not pump.running and press.running and not any(task.done() for task in waiting)
    finally:
        (tmp_path / "go").touch()
    await asyncio.gather(busy, *waiting)
    assert states(await plant.settled(rollout)) == {"press": "deployed"}


async def test_stop_goes_through_while_the_writer_hangs_and_is_recorded_afterwards(plant):
    (pump,) = await plant.running("pump")

    async with blocked(plant.fleet.store.write), asyncio.timeout(30):
        assert (await plant.post("/units/pump/stop"))["mode"] == "stop" and not pump.running

    await plant.fleet.store.flush()
    assert [one.kind for one in await plant.events()].count("unit.stop") == 1


async def test_streamed_list_is_the_same_json(idle_plant, database_url):
    plant = await idle_plant.start(database_url=database_url)
    assert await plant.get("/rollouts") == []
    await plant.running("press")
    now, records = datetime.now(UTC), plant.services.rollouts.records
    await plant.fleet.store.write(lambda s: [add_rollout(s, [1] * size, now) for size in [1] * 22 + [250]])

    for deployments in (True, False):
        whole = await records.page(GATEWAY, None, 0, 23, deployments)
        response = await plant.http.get("/rollouts", params={"limit": 23, "deployments": deployments})
        assert response.content == orjson.dumps(whole) and len(whole[0]["deployments"]) == 250 * deployments
        rest = await plant.http.get(plant.url + response.links["next"]["url"])
        assert [one["id"] for one in rest.json()] == [1] and not rest.links


async def test_large_rollout_is_pruned_in_small_steps_and_never_shown_in_part(idle_plant, database_url):
    plant = await idle_plant.start(database_url=database_url)
    await plant.running("press")
    store, left, shown = plant.fleet.store, [], []
    old = await store.write(lambda session: add_rollout(session, [1] * 350, LONG_AGO))
    await store.write(lambda session: add_rollout(session, [1], datetime.now(UTC)))
    rows = text("SELECT (SELECT count(*) FROM deployments) + (SELECT count(*) FROM images)")

    class Watched:
        read_long = store.read_long

        async def write_step(self, work):
            result = await store.write_step(work)
            left.append(await store.read(lambda session: session.scalar(rows)))
            shown.extend(one["id"] for one in await plant.get("/rollouts"))
            return result

    assert await prune_in_steps(Watched(), LONG_AGO + timedelta(days=1)) == 1

    assert left == [604, 504, 404, 354, 254, 154, 54, 4] and old not in shown


async def test_gateway_is_not_ready_while_its_writer_hangs_or_its_work_has_stalled(plant, monkeypatch):
    async def refusal():
        response = await plant.http.get(f"{plant.url}/readyz")
        return response.status_code == 503 and response.json()["detail"]

    assert not await refusal()
    with monkeypatch.context() as sooner:
        sooner.setattr(database, "_STUCK_AFTER", 0.05)
        async with blocked(plant.fleet.store.write):
            assert "the database has not answered" in await until(refusal)
    assert not await refusal()

    monkeypatch.setattr(plant.services.rollouts.engine, "alive", lambda: False)
    assert await refusal() == plant.daemon.stalled() == "scheduling has stalled"
