"""Virtual time: an event loop that never waits, and a box whose clocks can jump, freeze and reboot."""

import asyncio
import heapq
import itertools
import selectors
from datetime import UTC, datetime, timedelta

from gateway.clock import Clock

EPOCH = datetime(2027, 3, 1, tzinfo=UTC)


class World(Clock):
    """`time` is the truth. The gateway sees only what a Clock offers."""

    def __init__(self):
        self.time = 0.0
        self.wall_error = 0.0
        self.story = []
        self._suspended = self._booted_at = 0.0
        self._boots = 0
        self._due = []
        self._order = itertools.count()

    def now(self):
        return EPOCH + timedelta(seconds=self.time + self.wall_error)

    def monotonic(self):
        return self.time - self._suspended

    def uptime(self):
        return self.time - self._booted_at

    def cpu(self):
        return 0.0

    def boot(self):
        return str(self._boots)

    def reboot(self):
        self._boots, self._booted_at = self._boots + 1, self.time

    def tell(self, what):
        self.story.append((self.time, what))

    def after(self, seconds, action):
        """Something that happens whether or not the gateway runs."""
        heapq.heappush(self._due, (self.time + seconds, next(self._order), action))

    def wait(self, seconds):
        """Until the time is up, or something has happened."""
        if self._due and self._due[0][0] <= self.time + seconds:
            at, _, action = heapq.heappop(self._due)
            self.time = max(self.time, at)
            action()
        else:
            self.time += seconds

    def freeze(self, seconds, *, suspend=False):
        """The plant goes on, and the gateway does not. Its monotonic clock stands while it is suspended."""
        end = self.time + seconds
        self._suspended += seconds * suspend
        while end - self.time > 1e-9:
            self.wait(end - self.time)


class _NoWaiting(selectors.SelectSelector):
    def __init__(self, world):
        super().__init__()
        self._world = world

    def select(self, timeout=None):
        if timeout != 0:
            self._world.wait(3600 if timeout is None else timeout + 1e-7)
        return []


class Loop(asyncio.SelectorEventLoop):
    """Work for a thread runs on the loop itself, after the delay that `threads` gives it."""

    def __init__(self, world, threads):
        super().__init__(_NoWaiting(world))
        self.time, self._threads = world.monotonic, threads

    def run_in_executor(self, executor, func, *args):
        future = self.create_future()
        delay, run = self._threads(executor, lambda: func(*args))

        def finish():
            try:
                result = run()
            except Exception as error:
                future.done() or future.set_exception(error)
            else:
                future.done() or future.set_result(result)

        self.call_later(delay, finish)
        return future
