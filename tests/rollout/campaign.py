"""`make campaign`: downloads and online writes with seeded faults, firmware quirks and real kills.

The seed fixes what is injected. Where a kill lands also depends on the machine's timing.
"""

import argparse
import asyncio
import json
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from compiler.model.addresses import DataType
from gateway.simulator.xm.quirks import Quirks
from tests.deployment.oracle import digest_held, disagreement
from tests.plant import ProcessPlant
from tests.programs import small
from tests.support import until

FILES = ("mcode", "ccode", "mqtt")
COMMON_STEPS = ("login", "details", "stop", "run", "poll")
STEPS = {
    "tftp": (
        *(f"{act}_{file}" for act in ("announce", "open", "block", "confirm") for file in FILES),
        "complete",
    ),
    "modbus": ("profile", "begin", "stage", "read_back", "switch"),
    "online": ("modbus", "modbus_write", "modbus_write"),
}
SET_POINTS = {"low": "W4:010", "high": "W4:012"}
ONLINE = {
    "tags": """Low = { address = "W4:010", initial = "$low", retentive = true }
High = { address = "W4:012", type = "DWORD", initial = "$high", retentive = true }""",
    "more": "\n".join(f"[parameters.{name}]\ndefault = 1\nonline = true" for name in SET_POINTS),
}
MUST_BE_NONE = ("wrong records", "mixed programs started", "machines disturbed by a write")


def firmware(chance):
    return Quirks(
        announce_erases_file=chance.random() < 0.3,
        files_take_effect=chance.choice(["confirm", "confirm", "complete"]),
        acks_last_block=chance.random() < 0.5,
        restarts_after_download=chance.random() < 0.8,
        restart_seconds=chance.uniform(0.05, 0.5),
        mode_after_download=chance.choice(["stopped", "stopped", "former", "run"]),
        mode_after_power_cut=chance.choice(["stopped", "former", "run"]),
        download_keeps_retained=chance.random() < 0.5,
    )


def plan_faults(chance, sim, transport):
    injections = []
    sim.faults.loss = 0.1 if chance.random() < 0.15 else 0.0
    sim.faults.split_replies = chance.random() < 0.2
    for _ in range(chance.choice([0, 1, 1, 2, 3])):
        injections.append(
            sim.faults.inject(
                chance.choice(["power_cut", "power_cut", "reset", "drop", "corrupt", "silence", "watchdog"]),
                chance.choice(chance.choice([COMMON_STEPS, STEPS[transport], STEPS[transport]])),
                nth=chance.choice([1, 1, 1, 2]),
                times=chance.choice([1, 1, 1, 3, 6]),
                after=chance.random() < 0.5,
                seconds=chance.choice([0.1, 0.1, 0.5, 1, 5]),
            )
        )
    return injections


def set_points(sim):
    kinds = {"low": DataType.WORD, "high": DataType.DWORD}
    return {name: sim.read(address, kinds[name]) for name, address in SET_POINTS.items()}


async def write_disagreement(plant, sim, deployment, old, new):
    await plant.unit_with(sim.name, online=True, activity=None)
    found, state = set_points(sim), deployment["state"]
    if "the old values or the new" in deployment["reason"]:
        right = all(value in (old[name], new[name]) for name, value in found.items())
    else:
        right = found == (new if state == "deployed" else old)
    return None if right else f"recorded as {state}, from {old} to {new}, but it reads {found}"


async def held_disagreement(plant, sim):
    """Whatever happened, a unit that is in sync must come to be shown with the values that it has."""
    if (await plant.unit(sim.name))["program"]["state"] != "in_sync":
        return None

    async def held():
        return {one["name"]: one["held"] for one in await plant.get("/parameters", target=sim.name)}

    async def right():
        return await held() == set_points(sim)

    try:
        await until(right, 15)
    except AssertionError:
        return f"it reads {set_points(sim)}, but is shown holding {await held()}"
    return None


async def one_round(plant, chance, number, transports, counts):
    good = (await plant.push(small(100 + number, **ONLINE)))["revision"]
    bad = (await plant.push(small(200 + number, logic="Sum = Mark * 60000;", **ONLINE)))["revision"]
    before, rollouts, injections, writes, earlier = {}, {}, [], {}, {}
    for name, sim in plant.sims.items():
        unit = await plant.unit_with(name, online=True)
        before[name] = None if unit["program"]["stranded"] else digest_held(sim)
        sim.history.clear()
        earlier[name] = sim.files.get("Mcode.bin"), set_points(sim)
        if before[name] and unit["program"]["state"] == "in_sync" and chance.random() < 0.35:
            new = {"low": chance.randrange(2, 60000), "high": chance.randrange(2**17, 2**31)}
            writes[name] = set_points(sim), new
            await plant.post("/parameters", {"to": [name], "values": new})
    for name, sim in plant.sims.items():
        injections += plan_faults(chance, sim, "online" if name in writes else transports[name])
        if name in writes:
            check = ["Low == 0"] * (chance.random() < 0.25)
            request = {"to": [name], "soak": 0.5, "check": check}
            rollouts[name] = await plant.post("/parameters/apply", request)
            continue
        revision = bad if chance.random() < 0.25 else good
        rollouts[name] = await plant.start_rollout(f"small@{revision}", [name], mode="run", soak=0.5)
    for _ in range(chance.choice([0, 1, 1, 2])):
        await asyncio.sleep(chance.uniform(0, 1.5))
        plant.kill()
        counts["kills"] += 1
        await plant.start()
    deployments = {name: (await plant.settled(one, 300))["deployments"][0] for name, one in rollouts.items()}
    counts["faults that struck"] += sum(injection.fired for injection in injections)
    for sim in plant.sims.values():
        counts["with packet loss"] += sim.faults.loss > 0
        sim.faults.clear()
    for name, deployment in deployments.items():
        sim = plant.sims[name]
        if name in writes:
            wrong = await write_disagreement(plant, sim, deployment, *writes[name])
            wrong = wrong or (None if digest_held(sim) == before[name] else "its program has changed")
            disturbed = [one for one in sim.history if one.commanded and one.kind != "write"]
            counts.update(["online writes", f"online writes {deployment['state']}"])
            counts["machines disturbed by a write"] += bool(disturbed or sim.forces)
        elif deployment["state"] == "rolled_back" and before[name]:
            # A rollback's image starts with the set points that were written since the baseline's download.
            sent = digest_held(sim) == deployment["previous_sha256"]
            wrong = await disagreement(plant, sim, deployment, digest_held(sim) if sent else before[name])
            if not wrong and (sim.files["Mcode.bin"], set_points(sim)) != earlier[name]:
                wrong = f"rolled back, but not to its logic with {earlier[name][1]}: {set_points(sim)}"
        else:
            wrong = await disagreement(plant, sim, deployment, before[name])
        wrong = wrong or await held_disagreement(plant, sim)
        counts.update(["deployments", deployment["state"]])
        counts["recovered after a kill"] += deployment["recoveries"] > 0
        counts["wrong records"] += wrong is not None
        counts["mixed programs started"] += len(sim.history.mixed_runs)
        if wrong or sim.history.mixed_runs:
            print(f"{name}: {wrong}\n{sim.quirks}\n{json.dumps(deployment)}\n{sim.history}", file=sys.stderr)


async def campaign(folder, deployments, units, seed):
    chance, counts = random.Random(seed), Counter(dict.fromkeys(MUST_BE_NONE, 0))
    transports = {f"u{number:03}": ("tftp", "modbus")[number % 3 == 2] for number in range(units)}
    async with ProcessPlant(folder) as plant:
        poll = {"interval": 0.5, "drift_interval": 2, "backoff_cap": 0.5}
        await plant.start(poll=poll, rollout={"restart_timeout": 4}, parameters={"online": True})
        for name, transport in transports.items():
            await plant.register(await plant.simulate(name, seed=chance.getrandbits(8)), transport=transport)
        await plant.push(small(**ONLINE))
        assert (await plant.roll_out(mode="run", waves="100%", soak=0))["state"] == "succeeded"
        for number in range(-(-deployments // units)):
            for sim in plant.sims.values():
                sim.quirks = firmware(chance)
            await one_round(plant, chance, number, transports, counts)
            print(f"{counts['deployments']} of {deployments}", file=sys.stderr)
        counts["errors in the log"] = plant.log.read_text().count("Traceback")
        if counts["errors in the log"]:
            print(plant.log.read_text()[-5000:], file=sys.stderr)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deployments", type=int, default=1000)
    parser.add_argument("--units", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options, began = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        counts = asyncio.run(campaign(Path(folder), options.deployments, options.units, options.seed))
    print(json.dumps({"seed": options.seed, "seconds": round(time.monotonic() - began), **counts}, indent=2))
    return int(any(counts[name] for name in (*MUST_BE_NONE, "errors in the log")))


if __name__ == "__main__":
    sys.exit(main())
