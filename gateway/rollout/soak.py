"""Step 6: watch the new program at work."""

from collections.abc import Callable, Collection, Sequence

from gateway.devices.protocols import DeviceError, Mode, Reading, Severity, Unreadable
from gateway.errors import Forbidden
from gateway.fleet.fleet import Fleet
from gateway.rollout.contact import Contact, Failure
from gateway.rollout.gates import Gate, first_objection, points_of
from gateway.rollout.options import Orders
from gateway.rollout.preflight import flag_points

_LONGEST_GAP = 0.5  # between looks; a slow poll interval is no reason to leave a bad program running
_SHORTEST = 0.05  # even without a soak, the program gets a few scans before the one look
_FINISHED_ON_SHUTDOWN = 5.0  # a soak with no more than this left is seen through
_FLAG_FAULTS = {"S3:016": "integer overflow", "S3:017": "floating-point overflow"}


class StoppedByPerson(Failure):
    pass


class ShuttingDown(Exception):
    """The soak is left for the next start."""


def new_faults(reading: Reading, former: Collection[str]) -> list[str]:
    faults = (fault for fault in reading.faults if fault.severity is Severity.FAULT)
    return [fault.message for fault in faults if fault.code not in former]


class Soak:
    def __init__(
        self,
        fleet: Fleet,
        contact: Contact,
        checks: Sequence[Gate],
        mode: Mode,
        former_faults: Collection[str],
    ) -> None:
        self._fleet, self._contact = fleet, contact
        self._checks, self._mode, self._former = checks, mode, former_faults
        self._flags = [
            flag for flag in flag_points(fleet, contact.client) if flag.address not in former_faults
        ]
        self._points = tuple(dict.fromkeys((*self._flags, *points_of(checks))))

    async def watch(self, orders: Orders, shutting_down: Callable[[], bool]) -> None:
        """Raises a Failure unless all is well throughout. The last look is at the very end."""
        clock, poll = self._fleet.clock, self._fleet.settings.poll
        began, length, misses = clock.monotonic(), max(orders.soak, _SHORTEST), 0
        while True:
            left = began + length - clock.monotonic()
            if shutting_down() and left > _FINISHED_ON_SHUTDOWN:
                raise ShuttingDown
            await clock.sleep(max(_SHORTEST, min(left, poll.interval, _LONGEST_GAP)))
            elapsed = clock.monotonic() - began
            try:
                reading = await self._contact.look(self._points)
            except (DeviceError, Forbidden) as error:
                misses += 1
                if misses >= poll.offline_after:
                    raise Failure(f"it went offline: {error}") from None
                continue
            misses = 0
            self.judge(reading, with_checks=elapsed >= orders.settle)
            if elapsed >= length:
                return

    async def judge_once(self) -> None:
        """For a unit that was out of sight: has it stopped since, and why?"""
        self.judge(await self._contact.persist(lambda: self._contact.look(self._points)), with_checks=False)

    def judge(self, reading: Reading, *, with_checks: bool) -> None:
        values = dict(zip(self._points, reading.values, strict=True))
        found = new_faults(reading, self._former)
        for flag in self._flags:
            if isinstance(value := values[flag], Unreadable):
                found.append(f"{flag.address} cannot be read: {value.reason}")
            elif value:
                found.append(f"{_FLAG_FAULTS.get(flag.address, 'a flag was raised')} ({flag.address})")
        if found:
            raise Failure("; ".join(found))
        if reading.mode is Mode.STOP and self._mode is Mode.RUN:
            raise StoppedByPerson("it stopped with no fault, so a person stopped it, and it stays stopped")
        if reading.mode is not self._mode:
            raise Failure(f"its mode is {reading.mode}, and should be {self._mode}")
        if with_checks and (why := first_objection(self._checks, values)):
            raise Failure(f"the check {why}")
