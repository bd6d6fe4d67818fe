"""A 1,000-row program to 1,000 units, 100 at a time, with the vendor's pauses."""

import asyncio
from datetime import datetime

from compiler.codes.image import build_image
from compiler.load import load
from tests.bench.rig import Figure, on_time, percentile, rig, row_of
from tests.programs import small

UNITS, AT_ONCE, ROWS = 1000, 100, 1000
PAUSES, RESTART, SOAK = 9.8, 2.0, 5.0


def long_program(mark):
    return small(mark, logic="".join(f"F2:{n:03} = Idle AND NOT F2:{n + 1:03};\n" for n in range(ROWS - 1)))


async def run():
    old, new = load(long_program(1)).project, load(long_program(2)).project
    assert len(new.rows) == ROWS
    async with rig() as plant:
        quirks = {"restart_seconds": RESTART}
        sims = [await plant.simulate(f"u{n:04}", quirks=quirks, modbus_port=None) for n in range(UNITS)]
        for sim in sims:
            sim.hand_download(build_image(old, sim.network))
        await plant.load([row_of(sim) for sim in sims])
        await plant.all_online(UNITS)
        await plant.push(long_program(1))
        await plant.call("POST", "/units/adopt", json={"to": ["all"], "project": "small@1"}, timeout=600)
        await plant.push(long_program(2))
        for sim in sims:
            sim.history.clear()

        before = await plant.usage()
        rollout = await plant.start_rollout(waves="100%", max_in_flight=AT_ONCE, soak=SOAK)
        for _ in range(900):
            await asyncio.sleep(1)
            if (rollout := await plant.get(f"/rollouts/{rollout['id']}", deployments=False))["ended_at"]:
                break
        after = await plant.usage()
        assert rollout["counts"] == {"deployed": UNITS}, rollout
        assert all(sim.running and sim.holds(build_image(new, sim.network)) for sim in sims)
    took = (
        datetime.fromisoformat(rollout["ended_at"]) - datetime.fromisoformat(rollout["created_at"])
    ).total_seconds()
    floor = UNITS / AT_ONCE * (PAUSES + RESTART + SOAK)
    # By the units' own account.
    beyond = [sim.history.starts[-1].at - sim.history.stops[0].at - PAUSES - RESTART for sim in sims]
    return [
        Figure("the whole rollout", took, "s"),
        Figure(f"over the floor of {floor:g} s", took / floor, at_most=1.07),
        Figure("other units' polls started within 100 ms", on_time(before, after), "%", at_least=99),
        Figure("standstill beyond the pauses and restart, median", percentile(beyond, 0.5), "s", at_most=0.5),
        Figure("standstill beyond the pauses and restart, longest", max(beyond), "s", at_most=0.5),
        Figure("CPU, of one core", 100 * (after.cpu - before.cpu) / (after.time - before.time), "%"),
        Figure("memory", after.mib, "MiB"),
    ]
