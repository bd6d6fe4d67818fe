"""What the daemon's benchmarks share: its process, its counters, and the fleets around it."""

import asyncio
import csv
import io
import json
import os
import re
import subprocess
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path
from typing import NamedTuple

from compiler.readers.source import pack_source
from tests.mosquitto import Mosquitto
from tests.plant import ProcessPlant
from tests.programs import small
from tests.support import XMGW, clean_environment, until

_SIMULATED_PER_PROCESS = 5000  # each takes two of a process's open files


class Figure(NamedTuple):
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self):
        too_high = self.at_most is not None and self.value > self.at_most
        return too_high or (self.at_least is not None and self.value < self.at_least)

    def __str__(self):
        bounds = (("at most", self.at_most), ("at least", self.at_least))
        target = " ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        verdict = target and f"({target}: {'MISSED' if self.missed else 'met'})"
        return f"  {self.name:<58} {self.value:>10.4g} {self.unit:<6} {verdict}".rstrip()


def percentile(values, share):
    return sorted(values)[min(len(values) - 1, int(len(values) * share))]


def cpu_and_mib(pid):
    """A process's seconds of CPU so far, and its resident memory."""
    ticks = sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]))
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 2**20


class Usage(NamedTuple):
    time: float
    cpu: float
    mib: float
    files: int
    metrics: dict

    def since(self, earlier, name):
        return self.metrics[name] - earlier.metrics[name]


class Rig(ProcessPlant):
    """The real daemon with its default timing, and a Mosquitto."""

    async def usage(self):
        text = (await self.http.get(f"{self.url}/metrics")).text
        metrics = {
            name: float(value) for name, value in re.findall(r"^xmgw_(?!unit_)(\S+) (\S+)$", text, re.M)
        }
        metrics["online"] = len(re.findall(r"^xmgw_unit_up\S+ 1$", text, re.M))
        files = len(list(Path(f"/proc/{self.process.pid}/fd").iterdir()))
        return Usage(time.monotonic(), *cpu_and_mib(self.process.pid), files, metrics)

    async def all_online(self, count):
        for _ in range(120):
            await asyncio.sleep(1)
            if (await self.usage()).metrics["online"] >= count:
                return
        raise AssertionError(f"fewer than {count} units came online\n{self.log.read_text()[-2000:]}")

    async def load(self, rows):
        """Register units as a user would, from a CSV file."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        (file := self.data_dir.with_name("units.csv")).write_text(text.getvalue())
        done = await self.cli("unit", "import", file)
        assert done.returncode == 0, done.stderr

    async def simulate_elsewhere(self, count, prefix="sim", network=0):
        """XM units that run a program, in `xmgw sim` processes. Returns their rows."""
        (program := self.data_dir.with_name("program.zip")).write_bytes(pack_source(small()))
        rows = []
        for part, first in enumerate(range(0, count, _SIMULATED_PER_PROCESS), 1):
            listing = self.data_dir.with_name(f"{prefix}{part}.json")
            options = (
                f"--units {min(count - first, _SIMULATED_PER_PROCESS)} --prefix {prefix}{part} --seed {part}"
            )
            options += f" --first-address 127.{network + part}.0.1 --base-port 9169 --poll-only --json"
            with listing.open("w") as out:
                command = [*XMGW, "sim", *options.split(), "--program", program]
                self.own(
                    subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL, env=clean_environment())
                )
            await until(lambda listing=listing: listing.read_text().endswith("]\n"), 120)
            rows += [
                {key: unit[key] for key in ("name", "host", "model", "port")}
                for unit in json.loads(listing.read_text())
            ]
        return rows

    def own(self, process):
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)


def row_of(sim):
    ports = {"port": sim.port, "tftp_port": sim.tftp_port or 69}
    return {"name": sim.name, "host": sim.host, "model": sim.model, **ports}


def on_time(before, after):
    """The share of polls that started within 100 ms of their time."""
    prompt = after.since(before, 'poll_lateness_seconds_bucket{le="0.1"}')
    return 100 * prompt / after.since(before, "poll_lateness_seconds_count")


def polls(before, after):
    return after.since(before, "poll_duration_seconds_count")


@asynccontextmanager
async def rig(**settings):
    with tempfile.TemporaryDirectory(prefix="xmgw-bench-") as folder:
        async with Mosquitto(Path(folder)) as broker, Rig(Path(folder)) as plant:
            plant.broker = broker
            plant.settings = {key: plant.settings[key] for key in ("data_dir", "http", "network")}
            yield await plant.start(**{"mqtt": {"url": broker.url}, **settings})
