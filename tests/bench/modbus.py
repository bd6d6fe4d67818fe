"""1,000 Modbus devices, 10 changing registers each second, to MQTT at QoS 1, beside other pollers."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.bench.rig import Figure, rig
from tests.support import ROOT, program

DEVICES, REGISTERS, SECONDS = 1000, 10, 20
PEER_SCRIPT = Path(os.environ.get("PEER_SCRIPT", ROOT.parent / "shared" / "peers" / "peer_bench.py"))
THINGSBOARD = Path(os.environ.get("THINGSBOARD_PYTHON", ROOT / ".venv-thingsboard" / "bin" / "python"))
PROFILE = 'name = "meter"\n[tags]\n' + "".join(f'v{n} = "holding:{n}"\n' for n in range(REGISTERS))


class Meter(asyncio.Protocol):
    """Answers a read with values that differ from the last ones."""

    reads = 0

    def connection_made(self, transport):
        self.transport, self.value = transport, 0

    def data_received(self, request):
        Meter.reads += 1
        self.value = (self.value + 1) % 60000
        body = bytes([request[6], request[7], 2 * request[11]]) + self.value.to_bytes(2) * request[11]
        self.transport.write(request[:4] + len(body).to_bytes(2) + body)


async def ours():
    async with rig() as plant:
        ports = []
        for _ in range(DEVICES):
            server = await asyncio.get_running_loop().create_server(Meter, "127.0.0.1", 0)
            plant.stack.callback(server.close)
            ports.append(server.sockets[0].getsockname()[1])
        (profile := plant.data_dir.with_name("meter.toml")).write_text(PROFILE)
        assert (await plant.cli("profile", "add", profile)).returncode == 0
        await plant.load(
            [
                {"name": f"m{port}", "host": "127.0.0.1", "model": "meter", "modbus_port": port}
                for port in ports
            ]
        )
        await plant.start()  # as in service: the import's memory is not the polling's
        with (heard := plant.data_dir.with_name("heard")).open("w") as out:
            options = f"-h 127.0.0.1 -p {plant.broker.port} -t xmgw/default/units/+/values".split()
            plant.own(subprocess.Popen([program("mosquitto_sub"), *options], stdout=out))
        await plant.all_online(DEVICES)
        await asyncio.sleep(10)
        before, reads, start = await plant.usage(), Meter.reads, heard.stat().st_size
        await asyncio.sleep(SECONDS)
        after, reads, end = await plant.usage(), Meter.reads - reads, heard.stat().st_size
        earlier, during = (
            set(part.splitlines()) for part in (heard.read_bytes()[:start], heard.read_bytes()[start:end])
        )
        # The heartbeat repeats a message, which must not count twice.
        delivered = sum(f'"v{REGISTERS - 1}"'.encode() in line for line in during - earlier)
    return {
        "polls_per_s": reads / (after.time - before.time),
        "polls_delivered_per_s": delivered / (after.time - before.time),
        "cpu_ms_per_poll": 1000 * (after.cpu - before.cpu) / reads,
        "rss_mib": after.mib,
    }


def peer(name, *options):
    command = [
        sys.executable,
        PEER_SCRIPT,
        name,
        "--devices",
        str(DEVICES),
        "--seconds",
        str(SECONDS),
        *options,
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=PEER_SCRIPT.parent)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def figures_of(name, result, *, judged=False):
    share = 100 * result["polls_delivered_per_s"] / DEVICES
    yield Figure(f"{name}: CPU per poll", result["cpu_ms_per_poll"], "ms")
    yield Figure(f"{name}: delivered, of 1,000 polls a second", share, "%", at_least=99.5 if judged else None)
    yield Figure(f"{name}: memory", result["rss_mib"], "MiB", at_most=150 if judged else None)


async def run():
    own = await ours()
    figures = list(figures_of("xm-gateway", own, judged=True))
    for name, present, bound, options in [
        ("collectd", shutil.which("collectd", path="/usr/sbin:/usr/bin"), 1.0, ()),
        ("thingsboard-block", THINGSBOARD.exists(), 0.5, ("--python", THINGSBOARD, "--warmup", "65")),
    ]:
        if not (present and PEER_SCRIPT.exists()):
            print(f"  {name} is not compared: it, or the script that runs it, is missing")
            continue
        result = await asyncio.to_thread(peer, name, *options)
        ratio = own["cpu_ms_per_poll"] / result["cpu_ms_per_poll"]
        figures += [
            *figures_of(name, result),
            Figure(f"our CPU per poll over {name}'s", ratio, at_most=bound),
        ]
    return figures
