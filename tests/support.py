"""What tests in every folder need: outside programs, the vendor's vectors, ports, waiting, the command."""

import asyncio
import inspect
import itertools
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
XMGW = [sys.executable, "-m", "gateway"]


def missing(reason):
    """Skip for want of an outside part, except in CI, where every part must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name, *folders):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin", *map(str, folders)])
    return shutil.which(name, path=path) or missing(f"{name} is not installed")


def vectors():
    folder = ROOT.parent / "shared" / "vectors"
    return folder if folder.is_dir() else missing("the vendor's test vectors are not beside this checkout")


# Below the kernel's ephemeral range and spread by process, so that nothing else takes a chosen port.
_ports = itertools.cycle(range(10000 + os.getpid() % 110 * 200, 10200 + os.getpid() % 110 * 200))


def free_port():
    for port in itertools.islice(_ports, 200):
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise RuntimeError("no free port")


async def until(condition, timeout=30.0):
    """Wait for a plain or async condition to become true, and return its value."""
    deadline, pause = time.monotonic() + timeout, 0.01
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, (
            f"still false after {timeout} s: {inspect.getsource(condition).strip()}"
        )
        await asyncio.sleep(pause := min(pause * 1.3, 0.1))


def clean_environment(**extra):
    return {**{k: v for k, v in os.environ.items() if not k.startswith("XMGW_")}, **extra}


def xmgw(*args, env=None, cwd=None, input=None):
    """Run the real command. From async code, go through asyncio.to_thread."""
    return subprocess.run(
        [*XMGW, *map(str, args)],
        env=clean_environment(**(env or {})),
        cwd=cwd,
        input=input,
        capture_output=True,
        text=True,
        timeout=100,
    )
