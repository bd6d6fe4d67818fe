"""How long discovery and a large import take: `python -m tests.bench.onboarding`.

Both go through the real `xmgw`, to a real `xmgw serve` with its usual time-outs, on loopback alone.
"""

import asyncio
import json
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from ipaddress import IPv4Address
from pathlib import Path

from gateway.limits import raise_file_limit
from gateway.spreadsheet import csv_text
from gateway.workbook import write_workbook
from tests.plant import ProcessPlant
from tests.support import free_port

ADDRESSES, ANSWERING, DISCOVERY_TARGET = 254, 10, 10.0
UNITS, IMPORT_TARGET = 5000, 5.0
USUAL = {"xm": {"timeout_scale": 1}, "poll": {"interval": 1, "drift_interval": 60, "backoff_cap": 15}}


def silence(stack, host, port):
    """A listener whose queue is full leaves connections unanswered. A closed port would refuse at once."""
    stack.enter_context(socket.create_server((host, port), backlog=0))
    stack.enter_context(socket.create_connection((host, port)))


async def timed(plant, *arguments):
    began = time.monotonic()
    done = await plant.cli(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), time.monotonic() - began


def judged(what, seconds, target):
    print(f"{what}: {seconds:.1f} s; target {target:g} s, {'met' if seconds < target else 'MISSED'}")
    return seconds < target


async def discovery(folder):
    port = free_port()
    async with ProcessPlant(folder) as plant:
        await plant.start(**USUAL)
        with ExitStack() as stack:
            for number in range(1, ADDRESSES + 1):
                if number <= ANSWERING:
                    await plant.simulate(f"u{number}", host=f"127.9.0.{number}", port=port)
                else:
                    silence(stack, f"127.9.0.{number}", port)
            result, seconds = await timed(plant, "discover", "127.9.0.0/24", "--port", port)
    assert (result["probed"], len(result["found"])) == (ADDRESSES, ANSWERING)
    return judged(
        f"discovery of {ADDRESSES} addresses, {ADDRESSES - ANSWERING} silent", seconds, DISCOVERY_TARGET
    )


async def large_import(folder, form):
    """The units are enabled, so the gateway starts to poll them, at a port where nothing listens."""
    port, header = free_port(), ["name", "host", "model", "port", "label.line", "zone"]
    rows = [
        [f"u{n:04}", IPv4Address("127.10.0.1") + n, "XM-14-DT", port, n // 50, "Europe/Berlin"]
        for n in range(UNITS)
    ]
    async with ProcessPlant(folder) as plant:
        await plant.start(**USUAL)
        file = folder / f"units.{form}"
        file.write_bytes(
            write_workbook("units", [header, *rows]) if form == "xlsx" else csv_text(header, rows).encode()
        )
        result, seconds = await timed(plant, "unit", "import", file)
        plant.kill()  # it need not first record that every unit is offline
    assert result["added"] == UNITS
    return judged(f"import of {UNITS:,} units from {form.upper()}", seconds, IMPORT_TARGET)


async def main():
    raise_file_limit(2048)
    with tempfile.TemporaryDirectory() as scratch:
        met = [await discovery(Path(scratch, "discovery"))]
        met += [await large_import(Path(scratch, form), form) for form in ("csv", "xlsx")]
    return not all(met)


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
