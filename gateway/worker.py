"""Processes for work on users' sources, which would otherwise take the interpreter from a stop.

A worker starts with its first job, does one job at a time, and exits when it has been idle for a while.
A job is a module's function, so that module should import little: the worker has to import it too.
"""

import asyncio
import copyreg
import os
import pickle
import queue
import resource
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import IO, Any, ParamSpec, TypeVar

from compiler.model.project import Project
from gateway.errors import TooLarge, Unavailable

P = ParamSpec("P")
T = TypeVar("T")

_OUT_OF_MEMORY = 3  # the worker's exit status
_RAW, _PICKLED = b"r", b"p"  # an answer's form. A file is raw, so that the daemon need not copy it


def _without_caches(project: Project) -> tuple[Any, ...]:
    """They are large, and the daemon may be filling them at this moment."""
    return Project, tuple(getattr(project, field.name) for field in fields(project))


class _Pieces(list[bytes]):
    """Pickle hands a long byte string over as it is. A copy would hold the interpreter."""

    write = list.append


def _pickled(message: object) -> list[bytes]:
    pickler = pickle.Pickler(pieces := _Pieces(), pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = {**copyreg.dispatch_table, Project: _without_caches}
    pickler.dump(message)
    return pieces


def _send(stream: IO[bytes], pieces: list[bytes]) -> None:
    stream.write(sum(map(len, pieces)).to_bytes(8))
    stream.writelines(pieces)
    stream.flush()


def _receive(stream: IO[bytes]) -> bytes:
    size = int.from_bytes(stream.read(8))
    if not size or len(data := stream.read(size)) < size:
        raise EOFError
    return data


class Worker:
    def __init__(self, *, niceness: int = 0, seconds: float = 120, mib: int = 1024, idle: float = 30) -> None:
        self._niceness, self._seconds, self._mib, self._idle = niceness, seconds, mib, idle
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None

    async def run(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Raises what the function raises, TooLarge past a cap, and Unavailable if no worker can run."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._hand_out, name="worker", daemon=True)
            self._thread.start()
        outcome: Future[T] = Future()
        self._jobs.put((partial(function, *args, **kwargs), outcome))
        return await asyncio.wrap_future(outcome)

    def _hand_out(self) -> None:
        while True:
            try:
                self._settle(*self._jobs.get(timeout=self._idle if self._process else None))
            except queue.Empty:
                self._end()

    def _settle(self, job: Callable[[], Any], outcome: Future[Any]) -> None:
        if outcome.set_running_or_notify_cancel():
            result: Any
            try:
                request = _pickled(job)
                try:
                    raw, answer = self._ask(request)
                except Unavailable:  # jobs change nothing, so one can be done again
                    raw, answer = self._ask(request)
                done, result = (True, answer) if raw else pickle.loads(answer)
            except Exception as error:
                done, result = False, error
            (outcome.set_result if done else outcome.set_exception)(result)

    def _ask(self, request: list[bytes]) -> tuple[bool, bytes]:
        process, late = self._process or self._start(), threading.Event()
        assert process.stdin and process.stdout

        def give_up() -> None:
            late.set()
            process.kill()

        timer = threading.Timer(self._seconds, give_up)
        timer.daemon = True
        timer.start()
        try:
            _send(process.stdin, request)
            return _receive(process.stdout) == _RAW, _receive(process.stdout)
        except (EOFError, OSError):
            status = self._end()
        finally:
            timer.cancel()
        if late.is_set() or status == _OUT_OF_MEMORY:
            cap = f"{self._seconds:g} s" if late.is_set() else f"{self._mib} MiB of memory"
            raise TooLarge(f"the source needs more than {cap}. Make it, or its scenarios, smaller")
        raise Unavailable(f"the process that compiles sources ended with status {status}. Try again")

    def _start(self) -> subprocess.Popen[bytes]:
        # It finds the daemon's own modules, never the current folder's, and gets none of its secrets.
        kept = {name: value for name, value in os.environ.items() if not name.startswith("XMGW_")}
        environment = {**kept, "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-P", "-m", __name__, *map(str, (self._niceness, self._mib, os.getpid()))]
        try:
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
        except OSError as error:
            raise Unavailable(f"no process can be started to compile sources: {error.strerror}") from None
        return self._process

    def _end(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with suppress(OSError), process:
            process.kill()
        return process.wait()


# One for each kind of waiting, so that a long scenario holds up neither a deployment nor the console.
UPLOADS = Worker(niceness=10)
VIEWS = Worker(niceness=10)
DEPLOYMENTS = Worker()


def _work(niceness: int, mib: int, parent: int) -> None:
    # A deployment may still need it while the daemon winds down, so it ends only with the daemon.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGALRM, lambda *_: os.getppid() == parent or os._exit(1))
    signal.setitimer(signal.ITIMER_REAL, 1, 1)
    with suppress(OSError):
        os.nice(niceness)
    with suppress(OSError):  # a box that runs out of memory gives up this process, not the daemon
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(ValueError):  # the service already has a lower limit
        resource.setrlimit(resource.RLIMIT_AS, (mib << 20, mib << 20))
    # Not sys.stdout.buffer: under PYTHONUNBUFFERED, the timer's signal would cut a long write short.
    answers, sys.stdout = os.fdopen(sys.stdout.fileno(), "wb", closefd=False), sys.stderr
    try:
        while True:
            form, pieces = _answer(_receive(sys.stdin.buffer))
            _send(answers, [form])
            _send(answers, pieces)
    except (EOFError, BrokenPipeError):
        os._exit(0)
    except MemoryError:
        os._exit(_OUT_OF_MEMORY)


def _answer(request: bytes) -> tuple[bytes, list[bytes]]:
    try:
        result = pickle.loads(request)()
        return (_RAW, [result]) if type(result) is bytes and result else (_PICKLED, _pickled((True, result)))
    except MemoryError:
        raise
    except Exception as error:
        error.add_note("".join(traceback.format_tb(error.__traceback__)))
        return _PICKLED, _pickled((False, error))


if __name__ == "__main__":
    _work(*map(int, sys.argv[1:]))
