"""What the devices behind one host and port share: the socket, the turns on it, and its recent trouble."""

import asyncio
from collections.abc import Hashable

from gateway.devices.modbus.link.wire import Wire

# How long a device that answers waits for a bridge to recover from a neighbour's failure.
RECOVERY_SECONDS = 15.0
# A socket that has brought only time-outs for this long may be what is broken.
_QUIET_SECONDS = 20.0
_STICKS_FOR = 3600.0  # then it is found out again, as an outage can look the same


class Line:
    def __init__(self) -> None:
        self.wire: Wire | None = None
        self.users: dict[Hashable, float] = {}  # each with its pause after connecting
        self.answering: set[Hashable] = set()  # the users whose last request did not fail
        self.retrying: set[Hashable] = set()  # those of them that ask again after another's failure
        self.turn = asyncio.Lock()
        self.silent_turn = asyncio.Lock()
        self.rest_until = 0.0  # from silent devices
        self.opened_at = self.used_at = -1e9
        self.failed_connects = 0
        self.connect_failure = ""
        self.one_at_a_time = False  # it has lost a request that was sent while another was open
        self.unanswered: set[Hashable] = set()  # the users whose requests have failed since the last reply
        self.replies = 0  # that ended such a stretch
        self.gave_up = False  # in that stretch we have closed the socket, and may not get a new one at once
        self._time_outs = 0  # in that stretch, on this socket
        self._sticks_until = 0.0
        self._quiet_since = 0.0
        self._recover_by: float | None = None

    def drop(self) -> None:
        self._time_outs = 0
        if self.wire:
            self.wire.drop()
            self.wire = None

    def heard(self) -> None:
        self.unanswered.clear()
        self.replies += 1
        self.gave_up = False
        self._time_outs, self._recover_by = 0, None

    def timed_out(self, user: Hashable, now: float) -> None:
        """The socket is given up only when it serves nobody."""
        self.unanswered.add(user)
        if not self._time_outs:
            self._quiet_since = now
        self._time_outs += 1
        everyone = self._time_outs > len(self.users) and self.unanswered >= self.users.keys()
        if everyone or self.is_sticky(now) or now - self._quiet_since >= _QUIET_SECONDS:
            self.gave_up = True
            self.drop()

    def is_sticky(self, now: float) -> bool:
        return now < self._sticks_until

    def sticks(self, now: float) -> None:
        """After a silence it answered nobody until it got a new socket. From now on it gets one at once."""
        self._sticks_until = now + _STICKS_FOR

    def hung_up(self, rest_until: float) -> None:
        """The bridge is there, but closes the connection over a silent id."""
        self.rest_until, self._recover_by = rest_until, None

    def troubled_by_another(self, user: Hashable) -> bool:
        return len(self.unanswered) > (user in self.unanswered)

    def may_recover(self, now: float) -> bool:
        """All who wait share one deadline, so a bridge that is really down is found out once."""
        if self._recover_by is None:
            self._recover_by = now + RECOVERY_SECONDS
        return now < self._recover_by


class ShortTurn:
    """Gives up the turn after a while, though the reply is still awaited."""

    def __init__(self, line: Line, user: Hashable, seconds: float) -> None:
        self._line, self._user, self._held = line, user, True
        self._timer = asyncio.get_running_loop().call_later(seconds, self._give_up)

    def end(self) -> bool:
        """Whether the turn is still held."""
        self._timer.cancel()
        return self._held

    def _give_up(self) -> None:
        self._held = False
        self._line.unanswered.add(self._user)
        self._line.turn.release()
