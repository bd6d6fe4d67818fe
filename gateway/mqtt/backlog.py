"""What one connection has still to say about the units.

Changes are noted by unit and read when their turn comes. So a slow broker gets the latest of each, and
the backlog never outgrows the fleet.
"""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import Protocol

from gateway.fleet.needs import Basics
from gateway.fleet.unit import Unit
from gateway.fleet.values import Value
from gateway.mqtt.link import Link

# Messages in flight. Each kind leaves room for the more urgent, so a fault never queues behind values.
_STATE_WINDOW, _VALUE_WINDOW, _REPEAT_WINDOW = 1152, 1024, 64


class Sender(Protocol):
    def send_state(self, unit: Unit) -> None:
        """Also called for a unit that was removed, or has left this gateway."""

    def send_values(self, unit: Unit, values: Sequence[Value]) -> None: ...

    def send_all(self, unit: Unit) -> None: ...


class Backlog:
    def __init__(self, fleet: Basics, link: Link, sender: Sender) -> None:
        self._signals, self._link, self._sender = fleet.signals, link, sender
        self._states: OrderedDict[Unit, None] = OrderedDict()
        self._values: OrderedDict[Unit, Sequence[Value]] = OrderedDict()
        self._repeats: OrderedDict[Unit, None] = OrderedDict()

    def repeat(self, units: Iterable[Unit]) -> None:
        """Send all that is known of these units, when nothing else is waiting."""
        self._repeats.update(dict.fromkeys(units))
        self._link.progress.set()

    def _note_state(self, unit: Unit) -> None:
        self._states[unit] = None
        self._link.progress.set()

    def _note_values(self, unit: Unit, values: Sequence[Value]) -> None:
        if earlier := self._values.get(unit):
            values = list({one.name: one for one in (*earlier, *values) if one.name in unit.values}.values())
        self._values[unit] = values
        self._link.progress.set()

    async def run(self, first: Iterable[Unit] = ()) -> None:
        """All of the `first` units are sent before any change."""
        signals, link, sender = self._signals, self._link, self._sender
        # What is beyond the broker's quota waits in the link, where nothing can pass it.
        value_window = min(_VALUE_WINDOW, 4 * link.quota)
        state_window = value_window + _STATE_WINDOW - _VALUE_WINDOW
        repeat_window = min(_REPEAT_WINDOW, 2 * link.quota)
        signals.state.connect(self._note_state)
        signals.removed.connect(self._note_state)
        signals.values.connect(self._note_values)
        try:
            for unit in first:
                while link.in_flight >= repeat_window:
                    link.progress.clear()
                    await link.progress.wait()
                sender.send_all(unit)
            while True:
                link.progress.clear()
                while self._states and link.in_flight < state_window:
                    sender.send_state(self._states.popitem(last=False)[0])
                while self._values and link.in_flight < value_window:
                    sender.send_values(*self._values.popitem(last=False))
                while self._repeats and link.in_flight < repeat_window:
                    sender.send_all(self._repeats.popitem(last=False)[0])
                await link.progress.wait()
        finally:
            signals.state.disconnect(self._note_state)
            signals.removed.disconnect(self._note_state)
            signals.values.disconnect(self._note_values)
