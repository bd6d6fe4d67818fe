"""Having a unit to oneself: never during a deployment, and only with the device that was registered."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Protocol, TypeVar

from sqlalchemy import bindparam
from sqlmodel import Session, select

from gateway.devices.protocols import Reading, Severity
from gateway.errors import Conflict, GatewayError
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics, HasPoller, HasPrograms
from gateway.fleet.unit import Unit
from gateway.store.tables.rollouts import DeploymentRow

T = TypeVar("T")

_AT_ONCE = 16
_RUNNING = select(DeploymentRow.rollout_id).where(
    DeploymentRow.unit_id == bindparam("unit"), DeploymentRow.state == "running"
)


class Needs(HasPrograms, HasPoller, Protocol): ...


def refuse_if_deploying(session: Session, unit: Unit) -> None:
    """The journal also knows of a deployment that awaits recovery, which no task is working on yet."""
    if rollout := session.scalar(_RUNNING, {"unit": unit.id}):
        raise Conflict(
            f"{unit.name}: a deployment is under way (rollout {rollout}). Try again when it has ended"
        )


def refuse_other_device(unit: Unit) -> None:
    for code in ("replaced_device", "wrong_model"):
        if fault := unit.conditions.get(code):
            raise Conflict(f"{unit.name}: {fault.message}. {fault.advice}")


@asynccontextmanager
async def hold_unit(fleet: Basics, unit: Unit) -> AsyncIterator[None]:
    async with unit.exclusive():
        await fleet.store.read(lambda session: refuse_if_deploying(session, unit))
        yield


async def look(fleet: Needs, unit: Unit) -> Reading:
    """Bring what is known of an XM unit up to date: its status, its MAC and its program."""
    reading = await unit.require_client().poll()
    await fleet.programs.check(unit, reading)
    fleet.poller.publish(unit, reading)
    unit.changed()
    return reading


@asynccontextmanager
async def hold_checked_unit(fleet: Needs, unit: Unit) -> AsyncIterator[Reading]:
    """Hold an XM unit that has just shown its model and its MAC."""
    async with hold_unit(fleet, unit):
        reading = await look(fleet, unit)
        refuse_other_device(unit)
        yield reading


@asynccontextmanager
async def failure_recorded(fleet: Basics, order: Event) -> AsyncIterator[None]:
    """An order is on record before it is sent, so its failure needs a record too."""
    try:
        yield
    except GatewayError as error:
        message = f"{order.message}, which failed: {error}"
        fleet.events.emit(Event(f"{order.kind}_failed", message, Severity.WARNING, order.unit, order.actor))
        raise


def record_failure(fleet: Basics, kind: str, unit: Unit, actor: Actor, message: str) -> None:
    """Work on a selection succeeds as a request, so the audit log would miss one unit's failure."""
    fleet.events.emit(Event(f"{kind}_failed", message, Severity.WARNING, unit, actor))


async def for_each(units: Iterable[Unit], work: Callable[[Unit], Awaitable[T]]) -> list[T]:
    """Several at a time, with the results in order. `work` deals with its own unit's failure."""
    room = asyncio.Semaphore(_AT_ONCE)

    async def one(unit: Unit) -> T:
        async with room:
            return await work(unit)

    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(one(unit)) for unit in units]
    return [task.result() for task in tasks]
