"""Each step against each fault, on both transports. Every row has a unit and a rollout of its own."""

import asyncio
import math
from typing import NamedTuple

import pytest

from compiler.codes.image import build_image
from compiler.load import load
from tests.deployment.oracle import digest_held, disagreement, on_reaching
from tests.plant import ProcessPlant
from tests.programs import overflowing, small
from tests.support import until

pytestmark = pytest.mark.lengthy

# Where a fault strikes: what the unit has seen by then, over TFTP and over Modbus.
PLACES = {
    "preflight": ("login", "login"),
    "stop": ("stop", "stop"),
    "first_file": ("block_mcode", "stage"),
    "second_file": ("block_ccode", "read_back"),  # over TFTP: new MCode under the old checksum
    "last_file": ("block_mqtt", "switch"),  # over TFTP: the login already matches
    "verify": ("complete login", "switch login"),
    "resume": ("run", "run"),
    "soak": ("run poll", "run poll"),
    "rollback_stop": ("run stop", "run stop"),
    "rollback_transfer": ("run block_ccode", "run read_back"),
    "rollback_resume": ("run run", "run run"),
}
FAULTS = ("kill", "kill_after", "power_cut", "long_power_cut", "reset", "loss", "corrupt", "watchdog")


class Case(NamedTuple):
    transport: str
    place: str
    fault: str

    def __str__(self):
        return "-".join(self)

    @property
    def steps(self):
        return PLACES[self.place][self.transport == "modbus"].split()

    @property
    def outcomes(self):
        """The states that it may end in."""
        passing = "rolled_back" if self.place.startswith("rollback") else "deployed"
        if self.place == "resume" and self.fault == "kill":
            return {"rolled_back"}  # `run` may have arrived, and a person may have stopped it since
        if self.fault == "long_power_cut":
            return {"preflight": {"deployed"}, "stop": {"failed"}}.get(self.place, {"stranded"})
        if self.fault == "watchdog" and self.place in ("verify", "resume", "soak"):
            return {"rolled_back"} if self.place == "soak" else {"deployed", "rolled_back"}
        if self.place == "soak" and self.fault in ("power_cut", "loss"):
            return {"deployed", "rolled_back"}  # by whether two looks in a row went unanswered
        return {passing}


CASES = [
    Case(transport, place, fault) for transport in ("tftp", "modbus") for place in PLACES for fault in FAULTS
]
KILLS = [case for case in CASES if case.fault.startswith("kill")]


def arm(sim, case):
    def strike(step):
        if case.fault.startswith("kill"):
            sim.faults.silent = True  # holds the gateway in this step until it is killed
        elif case.fault == "loss":
            sim.faults.loss = 0.1
        elif case.fault == "long_power_cut":
            sim.faults.inject("power_cut", step, seconds=math.inf)
        else:
            sim.faults.inject(case.fault, step)

    return on_reaching(sim, case.steps, strike, after=case.fault == "kill_after")


async def start_all(plant, cases):
    armed = [arm(plant.sims[str(case)], case) for case in cases]
    revisions = {case: "small@3" if case.place.startswith("rollback") else "small@2" for case in cases}
    rollouts = {case: await plant.start_rollout(revisions[case], [str(case)], soak=0.3) for case in cases}
    await until(lambda: not any(armed), 60)
    return rollouts


async def run_table(folder):
    async with ProcessPlant(folder) as plant:
        # Long time-outs, so that every unit can be held in its step at the same moment.
        poll = {"interval": 2, "drift_interval": 600, "backoff_cap": 1}
        await plant.start(poll=poll, xm={"timeout_scale": 30}, rollout={"restart_timeout": 8})
        old = load(small(1)).project
        for seed, case in enumerate(CASES):
            # The harshest firmware: it starts by itself when the power returns, whatever it holds.
            sim = await plant.simulate(str(case), quirks={"mode_after_power_cut": "run"}, seed=seed)
            sim.hand_download(build_image(old, sim.network))
            await plant.register(sim, transport=case.transport)
        await plant.push(small(1))
        adopted = await plant.post("/units/adopt", {"to": ["all"], "project": "small"})
        assert {result["outcome"] for result in adopted} == {"adopted"}
        await plant.push(small(2))
        await plant.push(overflowing())
        before = {case: digest_held(plant.sims[str(case)]) for case in CASES}

        rollouts = await start_all(plant, KILLS)
        plant.kill()
        for case in KILLS:
            plant.sims[str(case)].faults.clear()
        await plant.start(xm={"timeout_scale": 0.5})
        for name in plant.sims:
            await plant.unit_with(name, online=True)
        rollouts |= await start_all(plant, [case for case in CASES if case not in KILLS])

        results = {}
        for case in CASES:
            sim, id = plant.sims[str(case)], rollouts[case]["id"]
            if case.fault == "long_power_cut":
                await plant.rollout_when(
                    id, lambda now: now["deployments"][0]["state"] not in ("pending", "running")
                )
                sim.power_on()
        for case in CASES:
            sim = plant.sims[str(case)]
            (deployment,) = (await plant.settled(rollouts[case]))["deployments"]
            sim.faults.clear()
            results[case] = deployment, await disagreement(plant, sim, deployment, before[case]), sim.running
        assert "Traceback" not in plant.log.read_text()
        return {case: (*results[case], plant.sims[str(case)].history.mixed_runs) for case in CASES}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return asyncio.run(run_table(tmp_path_factory.mktemp("faults")))


@pytest.mark.timeout(600)
@pytest.mark.parametrize("case", CASES, ids=str)
def test_unit_ends_whole_or_stranded_and_the_record_agrees(results, case):
    deployment, wrong_record, running, mixed_runs = results[case]

    assert not mixed_runs
    assert wrong_record is None
    assert deployment["state"] in case.outcomes, deployment["reason"]
    if case.fault != "watchdog" and "stays stopped" not in deployment["reason"]:
        assert running == (deployment["state"] != "stranded"), deployment["reason"]
    assert deployment["recoveries"] == case.fault.startswith("kill")
