"""Runs one named protocol step between the tests' hooks and the faults planned for it."""

import time
from collections.abc import Callable
from typing import TypeVar

from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.faults import Faults

Hook = Callable[[str], None]
T = TypeVar("T")


class Interrupted(Exception):
    """The step gets no reply, and with `reset` its connection is cut."""

    def __init__(self, *, reset: bool) -> None:
        self.reset = reset


class Steps:
    def __init__(self, controller: Controller, faults: Faults) -> None:
        self.before: Hook | None = None
        self.after: Hook | None = None
        self.faults = faults
        self._controller = controller
        self._silent_until = 0.0

    @property
    def listening(self) -> bool:
        silent = self.faults.silent or (self._silent_until and time.monotonic() < self._silent_until)
        return self._controller.answering and not silent

    def perform(self, step: str, effect: Callable[[], T]) -> T:
        faults = self.faults
        if not self.listening:
            raise Interrupted(reset=not self._controller.answering)
        if self.before or faults.injections:
            self._pass(step, self.before, after=False)
        result = effect()
        if self.after or faults.injections:
            self._pass(step, self.after, after=True)
        return result

    def _pass(self, step: str, hook: Hook | None, *, after: bool) -> None:
        controller = self._controller
        power_cuts = controller.power_cuts
        if hook:
            hook(step)
        reset, lost = False, self.faults.silent
        for fault in self.faults.due(step, after=after):
            match fault.kind:
                case "power_cut":
                    controller.power_cut(fault.seconds)
                case "watchdog":
                    controller.trip_watchdog()
                case "silence":
                    self._silent_until = time.monotonic() + fault.seconds
            reset |= fault.kind == "reset"
            lost |= fault.kind in ("drop", "silence")
        reset |= controller.power_cuts != power_cuts
        if reset or lost:
            raise Interrupted(reset=reset)
