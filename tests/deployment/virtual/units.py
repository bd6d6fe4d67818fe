"""Units in memory, and the client and transports that reach them. Each unit notes what it must never see."""

import asyncio
from datetime import timedelta

from compiler.model.project import Network
from gateway.devices.protocols import (
    Fault,
    Mode,
    NothingSent,
    Point,
    Reading,
    Severity,
    Unreachable,
    Verified,
)
from gateway.devices.xm.frames import Login, NetworkDetails
from gateway.devices.xm.link import NoConnection
from tests.deployment.virtual.world import EPOCH

LATENCY, TIMEOUT = 0.005, 1.0
RESTART_WITHIN = 600
_WATCHDOG = (Fault("watchdog", Severity.FAULT, "its watchdog has tripped"),)
_REACTION = 1.1  # nobody can tell a person's stop from a command's effect this close to the command


class MemoryUnit:
    def __init__(self, world, number):
        self.world, self.name, self.host = world, f"u{number}", f"127.0.1.{number + 1}"
        self.network = Network(self.host, "255.255.255.0", "0.0.0.0")
        self.mac = f"8C:1F:64:00:00:{number:02X}"
        self.image = self.checksum = None
        self.mixed = self.running = self.tripped = False
        self.down_until, self.power_ons = 0.0, 0
        self.after_download = self.after_power_cut = "stopped"
        self.on_frame = lambda unit, frame, when: None
        self.behaviour = lambda image: None
        self.wrongs = []
        self.person_stopped_at = self.stopped_at = self.stopped_by = None
        self.begin_rollout()

    def begin_rollout(self):
        self.order, self.order_at = None, -_REACTION  # the gateway's last
        self.watched, self.polled_at = 0.0, None

    def tell(self, what):
        self.world.tell(f"{self.name}: {what}")

    def wrong(self, what):
        self.tell(f"WRONG: {what}")
        self.wrongs.append(what)

    @property
    def up(self):
        return self.world.time >= self.down_until

    def _start(self):
        self.running, self.tripped, self.person_stopped_at = True, False, None
        if not self.mixed and self.behaviour(self.image) == "trips":
            self._stop("its watchdog")
            self.tripped = True

    def _stop(self, by):
        if self.running:
            self.running, self.stopped_at, self.stopped_by = False, self.world.time, by

    def press_stop(self, *, believed_held):
        """A stop is hidden from any gateway while it has reason to think that it holds the machine itself."""
        if self.up and self.running:
            just_told = self.world.time - self.order_at < _REACTION
            hidden = just_told or (believed_held and self.order != "run")
            self.tell("a person stops it" + ", unseen" * hidden)
            self._stop("a person")
            self.person_stopped_at = None if hidden else self.world.time

    def press_run(self):
        if self.up and not self.running and not self.mixed:
            self.tell("a person starts it")
            self._start()

    def restart(self, seconds, policy, cause):
        self.tell(f"is down for {seconds:.1f} s: {cause}")
        was, self.power_ons = self.running, self.power_ons + 1
        self._stop(cause)
        self.down_until, mine = self.world.time + seconds, self.power_ons

        def come_back():
            if mine == self.power_ons and (policy == "run" or (policy == "former" and was)):
                self.tell("starts by itself")
                self._start()

        self.world.after(seconds, come_back)

    def power_cut(self, seconds):
        self.restart(seconds, self.after_power_cut, "a power cut")

    def command(self, mode):
        now = self.world.time
        self.tell(f"is told to {mode}")
        if mode is Mode.STOP:
            if self.person_stopped_at is not None and now - self.person_stopped_at < _REACTION:
                self.person_stopped_at = None
            self._stop("the gateway")
        elif not self.running:
            if self.mixed:
                self.wrong("mixed programs started")
            if self.person_stopped_at is not None:
                self.wrong("machines started after a person's stop")
            if self.stopped_by == "the gateway" and now - self.stopped_at > RESTART_WITHIN + 10:
                self.wrong("machines started too late")
            self._start()
        self.order, self.order_at = mode, now
        return self.mode

    @property
    def mode(self):
        return Mode.RUN if self.running else Mode.STOP

    def poll(self, points):
        now = self.world.time
        if points and self.running and self.polled_at is not None and now - self.polled_at < 2:
            self.watched += now - self.polled_at
        self.polled_at = now
        overflow = int(self.running and not self.mixed and self.behaviour(self.image) == "overflows")
        clock = (EPOCH + timedelta(seconds=int(now))).replace(tzinfo=None)
        values = [overflow * (point.address == "S3:016") for point in points]
        return Reading(self.mode, _WATCHDOG * self.tripped, True, 0.001, clock, values=values)

    def take_file(self, image, number):
        """The login matches as soon as the second file is in."""
        if self.running:
            self._stop("the gateway")
        self.mixed, self.tripped, self.image = number < 2, False, image
        if number == 1:
            self.checksum = image.checksum
        if number == 2:
            self.restart(0.8, self.after_download, "a download")


class MemoryClient:
    """Stands in for XmClient. `alive` is false once the gateway that made it has been killed."""

    def __init__(self, unit, endpoint, model, alive):
        self.unit, self.endpoint, self.model, self._alive = unit, endpoint, model, alive
        self.connections = 0

    async def exchange(self, frame, effect):
        unit = self.unit
        lost = unit.on_frame(unit, frame, "before")
        if not self._alive():
            raise asyncio.CancelledError
        if not unit.up:
            await asyncio.sleep(TIMEOUT / 4)
            raise NoConnection("no connection")
        self.connections = unit.power_ons
        result = None if lost else effect()
        lost = lost or unit.on_frame(unit, frame, "after")
        await asyncio.sleep(TIMEOUT if lost else LATENCY)
        if lost:
            raise Unreachable("no reply")
        return result

    def point(self, address, type=None):
        return Point(address, type or "WORD")

    def close(self):
        pass

    async def poll(self, points=()):
        return await self.exchange("poll", lambda: self.unit.poll(points))

    async def read(self, points):
        return await self.exchange("read", lambda: [0] * len(points))

    async def login(self, checksum=0):
        return await self.exchange(
            "login", lambda: Login(checksum == self.unit.checksum, True, self.unit.mode)
        )

    async def require_model(self, image=None):
        return await self.login()

    async def network_details(self):
        own = self.unit.network
        return await self.exchange(
            "details", lambda: NetworkDetails(own.address, own.mask, own.router, self.unit.mac)
        )

    async def run(self):
        return await self.exchange("run", lambda: self.unit.command(Mode.RUN))

    async def stop(self):
        return await self.exchange("stop", lambda: self.unit.command(Mode.STOP))


class FileByFile:
    atomic = False

    def __init__(self, client):
        self._client, self._unit = client, client.unit

    async def probe(self):
        await self._client.login()

    async def send(self, image, progress=None):
        try:
            await self._client.login()
        except Unreachable as error:
            raise NothingSent(str(error)) from None
        since = self._unit.power_ons
        for number in range(3):
            await asyncio.sleep(0.3)
            if self._unit.power_ons != since:
                raise Unreachable("the transfer was cut")
            await self._client.exchange("file", lambda number=number: self._take(image, number))

    def _take(self, image, number):
        self._unit.take_file(image, number)

    async def holds(self, image):
        return Verified.CHECKSUM if (await self._client.login(image.checksum)).program_matches else None

    def duration(self, image):
        return 1.0


class AtOnce(FileByFile):
    atomic = True

    def _take(self, image, number):
        for each in range(3) if number == 2 else ():
            self._unit.take_file(image, each)
