"""The processes that compile users' sources."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gateway.errors import TooLarge, Unavailable
from gateway.worker import Worker
from tests.support import ROOT, until


def gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


async def test_work_is_done_elsewhere_without_secrets_by_a_process_that_exits_when_idle(monkeypatch):
    monkeypatch.setenv("XMGW_DATABASE_URL", "postgresql://user:secret@localhost/plant")
    worker = Worker(idle=0.05)

    pid, url = await asyncio.gather(worker.run(os.getpid), worker.run(os.getenv, "XMGW_DATABASE_URL"))

    assert pid != os.getpid() and url is None
    await until(lambda: gone(pid))
    with pytest.raises(ValueError, match="invalid literal"):
        await worker.run(int, "many")


async def test_work_past_the_time_is_ended():
    with pytest.raises(TooLarge, match=r"needs more than 0\.1 s"):
        await Worker(seconds=0.1).run(time.sleep, 1000)


async def test_work_past_the_memory_or_a_lost_process_spoils_no_other_job():
    worker = Worker(mib=256, idle=2)
    with pytest.raises(TooLarge, match="needs more than 256 MiB"):
        await worker.run(bytearray, 300 << 20)
    with pytest.raises(Unavailable, match="ended with status 9"):
        await worker.run(os._exit, 9)

    os.kill(pid := await worker.run(os.getpid), signal.SIGKILL)

    assert await worker.run(os.getpid) != pid


async def test_busy_worker_does_not_outlive_a_daemon_that_is_killed(tmp_path):
    job = f"import os, time; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); time.sleep(100)"
    script = f"import asyncio, gateway.worker as w; asyncio.run(w.UPLOADS.run(exec, {job!r}, {{}}))"
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as daemon:
        try:
            pid = await until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
        finally:
            daemon.kill()

    await until(lambda: gone(pid))


async def test_large_answer_comes_whole_although_signals_interrupt_its_writing(monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")  # as many containers have it
    worker = Worker(seconds=30, idle=1)
    await worker.run(signal.setitimer, signal.ITIMER_REAL, 0.001, 0.001)  # its own, only more often

    assert len(await worker.run(bytes, 1 << 24)) == 1 << 24
    assert await worker.run(bytes) == b"" and await worker.run(list, [b"x" * 99_999]) == [b"x" * 99_999]
