"""The real fleet, store and engine on a virtual box, which can be killed at any moment."""

import asyncio
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from unittest import mock

from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from gateway.devices.xm import transports
from gateway.fleet import connections
from gateway.fleet.fleet import Fleet
from gateway.rollout.rollouts import Rollouts
from gateway.settings import Settings
from gateway.store.database import Store
from gateway.store.engine import LOCK_WAIT, open_file
from gateway.store.schema import migrate
from gateway.worker import Worker
from tests.deployment.virtual.units import RESTART_WITHIN, AtOnce, FileByFile, MemoryClient

SETTINGS = {
    "poll": {"interval": 5, "backoff_cap": 5},
    "xm": {"pause_scale": 0.1},
    "rollout": {"restart_timeout": 10, "restart_within": RESTART_WITHIN, "check_tftp": False},
}


class VirtualStore(Store):
    delay = 0.0  # the real one is measured in real time, which no seed fixes


class Box:
    """One database serves every seed, as SQLAlchemy keeps its compiled statements with the engine."""

    def __init__(self, folder):
        self.settings = Settings(data_dir=folder, **SETTINGS)
        self.file = folder / "gateway.db"
        self.engine = open_file(self.file)
        event.listen(self.engine, "connect", lambda link, _: link.execute("PRAGMA synchronous=off"))
        migrate(self.engine, lambda _version: None)
        event.listen(self.engine, "begin", self._refuse_in_outage, insert=True)
        self.database = sqlite3.connect(self.file, isolation_level=None)  # the oracle's own view
        self._saved = sqlite3.connect(":memory:")
        self.fleet = self.world = None

    def save(self):
        self.database.backup(self._saved)

    def restore(self):
        self._saved.backup(self.database)

    def close(self):
        self.engine.dispose()
        with closing(self.database), closing(self._saved):
            pass

    def install(self, world, units):
        self.world, self.units = world, {unit.host: unit for unit in units}
        self.outage_until, self.locked, self._writer_free = 0.0, True, 0.0
        self.on_write = lambda when: None
        self.fleet = None

    def _refuse_in_outage(self, connection):
        writing = connection.get_execution_options().get("writing")
        if self.world.time < self.outage_until and (writing or not self.locked):
            raise OperationalError("BEGIN", None, sqlite3.OperationalError("database is locked"))

    def threads(self, executor, work):
        """How long a thread takes over this work, and the work. A dead gateway's is never done."""
        fleet, now = self.fleet, self.world.monotonic()
        writing, delay = fleet is not None and executor is fleet.store._writer, 0.001
        if writing:
            waits = self.locked and self.world.time < self.outage_until and not fleet.store.unwritable
            took = min(LOCK_WAIT, self.outage_until - self.world.time) if waits else 0
            self._writer_free = max(self._writer_free, now) + took + 0.004
            delay = self._writer_free - now

        def run():
            if writing:
                self.on_write("before")
            if fleet is None or self.fleet is not fleet:
                return RuntimeError("the gateway is dead")
            result = work()
            if writing:
                self.on_write("after")
            return result

        return delay, run

    async def start(self):
        fleet = self.fleet = Fleet(self.settings, VirtualStore(self.engine), self.world)
        self.rollouts = Rollouts(fleet)
        self.rollouts.engine.timer = _timer
        await fleet.load()
        await self.rollouts.calendar.load()
        await fleet.connections.open()
        self._parts = [asyncio.create_task(part.run()) for part in (fleet.store, self.rollouts.engine)]

    def kill(self, spare):
        """Nothing that its tasks do on their way out reaches the database or a unit."""
        self.fleet, self._writer_free = None, 0.0
        for task in asyncio.all_tasks() - {spare}:
            task.cancel()

    def _client(self, endpoint, model, **_):
        fleet = self.fleet
        return MemoryClient(self.units[endpoint.host], endpoint, model, lambda: self.fleet is fleet)

    @contextmanager
    def in_memory(self):
        """Sockets and worker processes are all that is replaced."""

        async def run_here(_worker, function, *arguments):
            try:
                hash(arguments)
            except TypeError:
                return function(*arguments)
            return _remembered(function, *arguments)

        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(connections, "XmClient", self._client))
            stack.enter_context(mock.patch.dict(transports.TRANSPORTS, tftp=FileByFile, modbus=AtOnce))
            stack.enter_context(mock.patch.object(Worker, "run", run_here))
            yield


@cache
def _remembered(function, *arguments):
    return function(*arguments)


@contextmanager
def _timer(wake):
    handles = []

    def wake_in(delay):
        while handles:
            handles.pop().cancel()
        handles.append(asyncio.get_running_loop().call_later(delay.total_seconds(), wake.set))

    yield wake_in
