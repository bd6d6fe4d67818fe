"""1,000 Modbus devices, 10 changing registers each second, to MQTT at QoS 1, beside other pollers."""

import asyncio
import os
import re
import subprocess
import time
from typing import NamedTuple

from tests.bench import peers
from tests.bench.rig import Figure, cpu_and_mib, rig
from tests.support import program

DEVICES, REGISTERS, SECONDS = 1000, 10, 20
PROFILE = 'name = "meter"\n[tags]\n' + "".join(f'v{n} = "holding:{n}"\n' for n in range(REGISTERS))
LAST_VALUE = re.compile(rf'v{REGISTERS - 1}[" ]'.encode())


class Meter(asyncio.Protocol):
    """Answers a read with values that differ from the last ones. A read from register 0 begins a poll."""

    polls = 0

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, request):
        Meter.polls += request[8:10] == b"\0\0"
        body = (
            bytes([request[6], request[7], 2 * request[11]]) + (Meter.polls % 59999).to_bytes(2) * request[11]
        )
        self.transport.write(request[:4] + len(body).to_bytes(2) + body)


class Result(NamedTuple):
    ms_per_poll: float
    delivered: float  # of the polls that were asked for, in percent
    mib: float


def listen(plant, name):
    """A file of all that the broker passes on from now."""
    with (heard := plant.data_dir.with_name(f"heard-{name}")).open("w") as out:
        options = f"-h 127.0.0.1 -p {plant.broker.port} -t # -v -R".split()
        plant.own(listener := subprocess.Popen([program("mosquitto_sub"), *options], stdout=out))
    return heard, listener


async def measure(pid, heard):
    began, (cpu, _), polls, start = time.monotonic(), cpu_and_mib(pid), Meter.polls, heard.stat().st_size
    await asyncio.sleep(SECONDS)
    took, (later, mib), polls, text = (
        time.monotonic() - began,
        cpu_and_mib(pid),
        Meter.polls - polls,
        heard.read_bytes(),
    )
    # A heartbeat repeats a message, which must not count twice.
    news = set(text[start:].splitlines()) - set(text[:start].splitlines())
    delivered = sum(len(LAST_VALUE.findall(line)) for line in news)
    return Result(1000 * (later - cpu) / polls, 100 * delivered / took / DEVICES, mib)


async def ours(plant, ports):
    (profile := plant.data_dir.with_name("meter.toml")).write_text(PROFILE)
    assert (await plant.cli("profile", "add", profile)).returncode == 0
    await plant.load(
        [{"name": f"m{port}", "host": "127.0.0.1", "model": "meter", "modbus_port": port} for port in ports]
    )
    await plant.start()  # as in service: the import's memory is not the polling's
    heard, listener = listen(plant, "ours")
    await plant.all_online(DEVICES)
    await asyncio.sleep(10)
    result = await measure(plant.process.pid, heard)
    listener.kill()
    await plant.stop()
    return result


async def theirs(plant, ports, set_up, warm_up):
    (folder := plant.data_dir.with_name(set_up.__name__)).mkdir()
    command, environment = set_up(folder, plant.broker.port, ports, REGISTERS)
    heard, listener = listen(plant, set_up.__name__)
    with (folder / "log").open("w") as log:
        # None of our own environment: a variable could override an address in its settings.
        environment["PATH"] = os.environ["PATH"]
        plant.own(peer := subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log))
    told = set_up is not peers.thingsboard
    for _ in range(warm_up):
        await asyncio.sleep(1)
        assert peer.poll() is None, (folder / "log").read_text()[-2000:]
        if not told and (asked := re.search(rf"{peers.LIMITS_ASKED}(\d+)", heard.read_text())):
            options = f"-h 127.0.0.1 -p {plant.broker.port} -t {peers.LIMITS_TOLD}{asked[1]}".split()
            told = subprocess.run([program("mosquitto_pub"), *options, "-m", peers.NO_LIMITS], check=True)
    result = await measure(peer.pid, heard)
    peer.kill()
    listener.kill()
    return result


def figures_of(name, result, at_least=None):
    yield Figure(f"{name}: CPU per poll", result.ms_per_poll, "ms")
    yield Figure(f"{name}: delivered, of 1,000 polls a second", result.delivered, "%", at_least=at_least)
    yield Figure(f"{name}: memory", result.mib, "MiB")


async def run():
    async with rig() as plant:
        ports = []
        for _ in range(DEVICES):
            server = await asyncio.get_running_loop().create_server(Meter, "127.0.0.1", 0)
            plant.stack.callback(server.close)
            ports.append(server.sockets[0].getsockname()[1])
        own = await ours(plant, ports)
        figures = list(figures_of("xm-gateway", own, 99.5))
        for name, present, set_up, warm_up, cpu_bound, memory_bound in [
            ("collectd", peers.COLLECTD, peers.collectd, 10, 0.3, None),
            ("thingsboard-gateway", peers.THINGSBOARD.exists(), peers.thingsboard, 65, 0.5, 1.15),
        ]:
            if not present or os.environ.get("NO_PEERS"):
                print(f"  {name} is not compared")
                continue
            result = await theirs(plant, ports, set_up, warm_up)
            figures += [
                *figures_of(name, result),
                Figure(
                    f"our CPU per poll over {name}'s", own.ms_per_poll / result.ms_per_poll, at_most=cpu_bound
                ),
                Figure(f"our memory over {name}'s", own.mib / result.mib, at_most=memory_bound),
            ]
    return figures
