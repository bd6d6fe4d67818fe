"""One seed: a few rollouts to a few units, with all that goes wrong, then the record against the truth."""

import asyncio
import json
import random
from collections import Counter
from contextlib import suppress
from functools import partial

from compiler.codes.image import build_image
from compiler.load import load
from gateway.deployment.options import RolloutRequest
from gateway.errors import Unavailable
from gateway.fleet.actors import GATEWAY
from gateway.fleet.projects.images import baseline_of, save_image
from gateway.fleet.unit import ProgramState
from gateway.fleet.unit_config import UnitConfig
from tests.deployment.virtual.units import MemoryUnit
from tests.deployment.virtual.world import Loop, World
from tests.programs import small

UNITS, ROLLOUTS, SOAK = 10, 2, 2.5
BEHAVIOURS = {1: None, 2: None, 3: None, 4: "overflows", 5: "trips"}  # by revision
WRONGS = (
    "mixed programs started",
    "machines started after a person's stop",
    "machines started too late",
    "untrue records",
    "machines left stopped without an alarm",
    "rollouts that never ended",
    "errors in the log",
)
_LOOK_TO_INTENT = 2.1
_GAPS = (0.5, 3, 30, 300, 900, 4000)  # seconds for which something is away


def prepare(box):
    """Units that run revision 1 as their baseline. Returns each one's image, and each program's behaviour."""
    world, projects = World(), {number: load(small(number)).project for number in BEHAVIOURS}
    units = [MemoryUnit(world, number) for number in range(UNITS)]
    images = [build_image(projects[1], unit.network) for unit in units]

    async def set_up():
        await box.start()
        fleet = box.fleet
        first, *_ = [(await fleet.projects.push("small", small(n), GATEWAY))[0] for n in BEHAVIOURS]
        for number, (sim, image) in enumerate(zip(units, images, strict=True)):
            transport = "modbus" if number % 3 == 2 else "tftp"
            config = UnitConfig(name=sim.name, host=sim.host, model="XM-14-DT", transport=transport)
            sim.image, sim.checksum = image, image.checksum
            unit = await fleet.units.add(config, GATEWAY)

            def adopt(session, unit=unit, image=image):
                row = save_image(session, unit.id, first.id, image, world.now())
                return unit.program.proven(baseline_of(session, row.id), "checksum", world.now())

            await fleet.programs.change(unit, adopt)
        await asyncio.sleep(20)

    _run(box, world, units, set_up)
    box.save()
    return images, {build_image(projects[n], units[0].network).mcode: does for n, does in BEHAVIOURS.items()}


def _run(box, world, units, main):
    box.install(world, units)
    with asyncio.Runner(loop_factory=lambda: Loop(world, box.threads)) as runner:

        async def run_and_end():
            try:
                await main()
            finally:
                box.kill(asyncio.current_task())

        runner.get_loop().run_until_complete(run_and_end())


class Episode:
    def __init__(self, box, prepared, seed):
        self.box, self.chance, self.world, self.counts = box, random.Random(seed), World(), Counter()
        self.world.time = 100.0
        images, behaviours = prepared
        self.units = [MemoryUnit(self.world, number) for number in range(UNITS)]
        for unit, image in zip(self.units, images, strict=True):
            unit.image, unit.checksum, unit.running = image, image.checksum, self.chance.random() < 0.9
            unit.after_download = self.chance.choice(["stopped", "stopped", "stopped", "run"])
            unit.after_power_cut = self.chance.choice(["stopped", "former", "run"])
            unit.behaviour, unit.on_frame = lambda image: behaviours[image.mcode], self._on_frame
        self._risk = 0.0  # of trouble at each write and each command
        self._back_at = 0.0

    def run(self):
        self.box.restore()
        _run(self.box, self.world, self.units, self._main)
        for unit in self.units:
            self.counts.update(unit.wrongs)
        return self.counts

    async def _main(self):
        self._task, self.box.on_write = asyncio.current_task(), self._on_write
        await self.box.start()
        await asyncio.sleep(6)
        for _ in range(ROLLOUTS):
            await self._roll_out()

    async def _roll_out(self):
        box, chance, world = self.box, self.chance, self.world
        before = {unit.name: unit.image for unit in self.units}
        for unit in self.units:
            unit.begin_rollout()
        revision, began = chance.choice([2, 2, 3, 3, 4, 5]), world.time
        options = {"waves": "100%", "soak": SOAK, "on_failure": "continue", "defer_for": 30}
        request = RolloutRequest(project=f"small@{revision}", to=["all"], **options)
        id = await box.rollouts.planner.create(
            await box.rollouts.drafts.for_request(request, GATEWAY), GATEWAY
        )
        world.tell(f"rollout {id} sends revision {revision}, which {BEHAVIOURS[revision] or 'is sound'}")
        self._risk = chance.choice([0.003, 0.01, 0.01, 0.03])
        for _ in range(3000):
            await self._pass(1)
            if box.database.execute("SELECT ended_at FROM rollouts WHERE id = ?", [id]).fetchone()[0]:
                break
        else:
            self.counts["rollouts that never ended"] += 1
        self._risk, took = 0.0, world.time - began
        await self._pass(max(box.outage_until, *(unit.down_until for unit in self.units)) - world.time)
        await self._pass(12)  # two polls
        self._judge(id, before, BEHAVIOURS[revision], took)

    async def _pass(self, seconds):
        """Let time pass, and start the gateway again as often as it dies."""
        await asyncio.sleep(seconds)
        while self.box.fleet is None:
            await asyncio.sleep(max(0.1, self._back_at - self.world.time))
            self.world.tell("the gateway starts")
            risk, self._risk = self._risk, 0.0
            with suppress(Unavailable):
                await self.box.start()
                self._risk = risk
                continue
            self._risk, self._back_at = risk, self.box.outage_until
            self.box.kill(self._task)

    def _stage_of(self, unit):
        query = "SELECT record FROM deployments WHERE state = 'running' AND unit = ?"
        (record,) = self.box.database.execute(query, [unit.name]).fetchone() or [None]
        return (json.loads(record or "null") or {}).get("stage", "preflight")

    def _on_write(self, _when):
        for unit in self.units:  # a stop between the last look and the written intent is hidden too
            just_now = self.world.time - (unit.person_stopped_at or 0) < _LOOK_TO_INTENT
            if just_now and unit.order != "run" and self._stage_of(unit) == "stop":
                unit.person_stopped_at = None
        if self.box.fleet and self.chance.random() < self._risk / 2:
            self._strike_gateway()

    def _on_frame(self, unit, frame, _when):
        """True if the frame, or its reply, is lost."""
        chance = self.chance
        weight = {"run": 12, "stop": 4, "file": 2}.get(frame, 0.4)
        if self.box.fleet is None or chance.random() >= self._risk * weight:
            return False
        kind = chance.choice(["gateway", "gateway", "lost", "power", "person"])
        if kind == "gateway":
            self._strike_gateway(unit)
        elif kind == "power":
            self.counts["power cuts"] += 1
            unit.power_cut(chance.choice([0.3, 0.3, 3, 25]))
        elif kind == "person":
            self._send_person(unit, 3)
        else:
            self.counts["lost frames"] += 1
            unit.tell(f"a {frame} frame is lost")
        return kind == "lost"

    def _strike_gateway(self, unit=None):
        box, chance, world = self.box, self.chance, self.world
        kind = chance.choice(["kills", "kills", "reboots", "outages", "outages", "clock steps", "freezes"])
        gap = chance.choice(_GAPS[:3] if kind == "outages" and chance.random() < 0.98 else _GAPS)
        gap = min(gap, 700) if kind == "outages" else gap
        self.counts[kind] += 1
        world.tell(f"{kind}: {gap} s")
        # People act when the gateway is not looking.
        for one in filter(None, (unit, chance.choice(self.units))):
            if chance.random() < 0.5:
                self._send_person(one, gap)
        if kind in ("kills", "reboots"):
            box.kill(self._task)
            self._back_at = world.time + gap
            if kind == "reboots":
                world.after(gap * 0.9, world.reboot)
                # A box without a battery comes back with the time at which it went down, or an earlier one.
                world.wall_error -= chance.choice([0, gap, gap, gap + 3600])
        elif kind == "outages":
            box.outage_until, box.locked = max(box.outage_until, world.time + gap), chance.random() < 0.7
        elif kind == "clock steps":
            world.wall_error += chance.choice([-1, 1]) * chance.choice([60, 900, 86400])
        else:
            # Once the frame has left: nothing can guard the instant between the last check and the kernel.
            world.after(0, partial(world.freeze, gap, suspend=chance.random() < 0.3))

    def _send_person(self, unit, within):
        def act():
            self.counts["people"] += bool(self._risk)
            if self._risk and unit.running:
                unit.press_stop(believed_held=self._stage_of(unit) != "preflight")
            elif self._risk:
                unit.press_run()

        self.world.after(self.chance.uniform(0, within), act)

    def _judge(self, id, before, behaviour, took):
        columns = (
            "unit, state, holds, image_sha256, previous_sha256, "
            "soaked_in_run, standstill, reason, former_mode"
        )
        rows = self.box.database.execute(f"SELECT {columns} FROM deployments WHERE rollout_id = ?", [id])
        for name, state, holds, new, previous, soaked, standstill, reason, former in rows.fetchall():
            sim, unit = self.units[int(name[1:])], self.box.fleet.units.get(name)
            old = before[name].digest
            # A fault that a unit had beforehand is not blamed on the new program.
            bad = behaviour and behaviour != sim.behaviour(before[name])
            held, program = None if sim.mixed else sim.image.digest, unit.program
            self.counts.update(["deployments", state])
            sim.tell(f"{state}, holds {holds}, stood {standstill}: {reason}")
            untrue = {
                "it does not hold the new image": holds == "new" and held != new,
                "it does not hold the old image": holds == "old" and held not in (old, previous or old),
                "a bad program passed its soak": state == "deployed" and soaked and bad,
                "nobody watched its soak": state == "deployed" and soaked and sim.watched < SOAK - 0.6,
                "its standstill is impossible": not 0 <= standstill <= took,
                "it is not in sync": program.state is ProgramState.IN_SYNC
                and held != program.baseline.sha256,
                "it is mixed, and not stranded": sim.mixed and not program.stranded,
                "it is stranded, and runs": program.stranded and sim.running,
            }
            for what in filter(untrue.get, untrue):
                sim.tell(what)
                sim.wrong("untrue records")
            ours = former == "run" and not sim.running and sim.stopped_by == "the gateway"
            if ours and not {"stranded", "left_stopped"} & unit.conditions.keys():
                sim.wrong("machines left stopped without an alarm")
