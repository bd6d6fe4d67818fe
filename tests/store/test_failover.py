"""Real processes on a real PostgreSQL: the active gateway is killed, or frozen, in mid-transfer."""

import asyncio
import os
import signal

import pytest

from tests.plant import ProcessPlant, states
from tests.programs import small
from tests.store.test_sites import role
from tests.support import until

pytestmark = pytest.mark.lengthy

WRITES = ("run", "stop", "announce", "open", "block", "confirm", "complete")


@pytest.fixture
async def pair(gateways, postgres, request):
    """An active gateway with one running unit, its standby, and revision 2 ready to go."""
    shared = {"database_url": postgres.new_database(), "database": getattr(request, "param", {})}
    active, standby = [await gateways(name, ProcessPlant, **shared) for name in ("active", "standby")]
    await active.start()
    (sim,) = await active.running("press", quirks={"tftp_answers_from_new_port": False})
    await asyncio.gather(standby.start(), active.push(small(2)))
    assert (await role(active), await role(standby)) == ("active", "standby")
    return active, standby, sim


async def strike_at(sim, wanted, active, number):
    """Start a rollout, and signal the gateway as the unit gets this step. Returns the rollout."""
    struck = []

    def hook(step):
        if step == wanted and not struck:
            active.process.send_signal(number)
            os.waitid(os.P_PID, active.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            struck.append(step)

    sim.steps.before = hook
    rollout = await active.start_rollout()
    await until(lambda: struck)
    return rollout


async def assert_settled_by(standby, rollout, sim):
    rollout = await standby.settled(rollout)
    assert (rollout["state"], states(rollout)) == ("succeeded", {"press": "deployed"})
    assert sim.running and sim.read("W4:000") == 2 and not sim.mixed
    assert sim.history.mixed_runs == []
    await standby.unit_with("press", state="in_sync", revision=2, mode="run")


@pytest.mark.parametrize("pair", [{"lease": 4}], indirect=True)
async def test_standby_takes_over_after_a_kill_and_finishes_the_deployment(pair):
    active, standby, sim = pair

    rollout = await strike_at(sim, "open_ccode", active, signal.SIGKILL)

    assert sim.mixed and not sim.running
    await until(lambda: "holds its site" in standby.log.read_text())
    await assert_settled_by(standby, rollout, sim)


@pytest.mark.parametrize("pair", [{"lease": 4}], indirect=True)
async def test_gateway_that_froze_in_mid_transfer_writes_nothing_once_it_thaws(pair):
    active, standby, sim = pair

    # The answer to this step waits in its socket, so the first thing it would send is a block.
    rollout = await strike_at(sim, "open_ccode", active, signal.SIGSTOP)
    await assert_settled_by(standby, rollout, sim)
    files, steps = sim.files, []
    sim.history.clear()
    sim.steps.before = steps.append
    # Asked for every TFTP packet, even one of a transfer that the unit has long forgotten.
    sim.steps.faults.loses_packet = lambda: steps.append("block of any kind")
    record = await standby.get(f"/rollouts/{rollout['id']}")

    active.process.send_signal(signal.SIGCONT)

    await until(lambda: "has lost its site" in active.log.read_text())
    await active.unit_with("press", state="in_sync", revision=2, activity=None)
    assert await role(active) == "standby"
    assert [step for step in steps if step.startswith(WRITES)] == []
    assert sim.files == files and sim.running and not sim.history.touched
    assert await standby.get(f"/rollouts/{rollout['id']}") == record

    await standby.stop()  # and it is fit to take the site back
    await active.push(small(3))
    assert states(await active.roll_out()) == {"press": "deployed"}
    assert sim.read("W4:000") == 3 and "Traceback" not in active.log.read_text()
