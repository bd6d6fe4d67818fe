"""How the outputs hear of changes in the fleet. Listeners run on the event loop and must be quick."""

from collections.abc import Callable, Sequence
from typing import Generic, ParamSpec

import structlog

from gateway.fleet.unit import Unit
from gateway.fleet.values import Value

log = structlog.get_logger()

P = ParamSpec("P")


class Signal(Generic[P]):
    def __init__(self) -> None:
        self._listeners: list[Callable[P, object]] = []

    def connect(self, listener: Callable[P, object]) -> None:
        self._listeners = [*self._listeners, listener]

    def disconnect(self, listener: Callable[P, object]) -> None:
        self._listeners = [other for other in self._listeners if other != listener]

    def send(self, *args: P.args, **kwargs: P.kwargs) -> None:
        for listener in self._listeners:
            try:
                listener(*args, **kwargs)
            except Exception:  # a faulty output must not break a poll or a deployment
                log.exception("a listener failed")


class Signals:
    def __init__(self) -> None:
        # A unit is new, or its registration, reachability, mode, faults, program or activity changed.
        self.state: Signal[Unit] = Signal()
        # A unit is new, or its registration changed, or it passed to or from this gateway. Before `state`.
        self.registered: Signal[Unit] = Signal()
        self.renamed: Signal[Unit, str] = Signal()  # with its former name
        self.removed: Signal[Unit] = Signal()
        self.values: Signal[Unit, Sequence[Value]] = Signal()  # those that changed
        self.site: Signal[bool] = Signal()  # this gateway took (True) or lost its site
        self.settings: Signal[[]] = Signal()  # they were reloaded
