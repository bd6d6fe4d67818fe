"""Step 6: watch the new program at work."""

from collections.abc import Callable, Collection, Sequence

from gateway.deployment.gates import Gate, first_objection, points_of
from gateway.deployment.link import UnitLink
from gateway.deployment.options import StoredOptions
from gateway.deployment.preflight import flag_points
from gateway.deployment.stalls import Stalls
from gateway.deployment.table import Failure, StoppedByPerson
from gateway.devices.protocols import DeviceError, Mode, Reading, Severity, Unreadable
from gateway.errors import Forbidden
from gateway.fleet.needs import Basics
from gateway.fleet.programming import meaning_of_flag

_LONGEST_GAP = 0.5  # between looks; a slow poll interval is no reason to leave a bad program running
_SHORTEST = 0.05  # even without a soak, the program gets a few scans before the one look
_FINISHED_ON_SHUTDOWN = 5.0  # a soak with no more than this left is seen through


class StoppedByFault(Failure):
    """From one look to the next, a fault appeared and the unit stopped. So no person stopped it."""


class ShuttingDown(Exception):
    """The soak is left for the next start."""


def new_faults(reading: Reading, former: Collection[str]) -> list[str]:
    faults = (fault for fault in reading.faults if fault.severity is Severity.FAULT)
    return [fault.message for fault in faults if fault.code not in former]


class Soak:
    def __init__(
        self,
        fleet: Basics,
        contact: UnitLink,
        checks: Sequence[Gate],
        mode: Mode,
        former_faults: Collection[str],
    ) -> None:
        self._fleet, self._contact = fleet, contact
        self._checks, self._mode, self._former = checks, mode, former_faults
        self._flags = [
            flag for flag in flag_points(fleet, contact.device.driver) if flag.address not in former_faults
        ]
        self._points = tuple(dict.fromkeys((*self._flags, *points_of(checks))))

    async def watch(self, orders: StoredOptions, shutting_down: Callable[[], bool]) -> None:
        """Raises a Failure unless all is well throughout. The last look is at the very end.

        Only the time between two looks in a row counts, and not if the gateway stalled in between.
        """
        clock, poll = self._fleet.clock, self._fleet.settings.poll
        began = looked_at = clock.uptime()
        left, misses = max(orders.soak, _SHORTEST), 0
        with Stalls(clock) as stalls:
            stalls_seen = 0
            while left > 0:
                if shutting_down() and left > _FINISHED_ON_SHUTDOWN:
                    raise ShuttingDown
                due = looked_at + left - clock.uptime()
                await clock.sleep(max(_SHORTEST, min(due, poll.interval, _LONGEST_GAP)))
                asked_at = clock.uptime()
                try:
                    reading = await self._contact.look(self._points)
                except (DeviceError, Forbidden) as error:
                    misses += 1
                    # Never at the first: that one may have timed out because the gateway stalled.
                    if misses >= max(poll.offline_after, 2):
                        raise Failure(f"it went offline: {error}") from None
                    continue
                watched = not misses and stalls_seen == stalls.count()
                self.judge(reading, with_checks=asked_at - began >= orders.settle, watched=watched)
                left -= (asked_at - looked_at) * watched
                # A stall during this look must not count towards the next.
                looked_at, misses, stalls_seen = asked_at if watched else clock.uptime(), 0, stalls.count()

    def judge(self, reading: Reading, *, with_checks: bool, watched: bool = True) -> None:
        values = dict(zip(self._points, reading.values, strict=True))
        faults, flags = new_faults(reading, self._former), []
        for flag in self._flags:
            if isinstance(value := values[flag], Unreadable):
                flags.append(f"{flag.address} cannot be read: {value.reason}")
            elif value:
                flags.append(f"{meaning_of_flag(flag)} ({flag.address})")
        found = "; ".join([*faults, *flags])
        if reading.mode is Mode.STOP and self._mode is Mode.RUN:
            if faults and watched:
                raise StoppedByFault(found)
            if found:  # a flag stops no unit, and a person may have seen the fault before we did
                raise StoppedByPerson(f"{found}. A person may have stopped it, so it stays stopped")
            raise StoppedByPerson("it stopped with no fault, so a person stopped it, and it stays stopped")
        if found:
            raise Failure(found)
        if reading.mode is not self._mode:
            raise Failure(f"its mode is {reading.mode}, and should be {self._mode}")
        if with_checks and (why := first_objection(self._checks, values)):
            raise Failure(f"the check {why}")
