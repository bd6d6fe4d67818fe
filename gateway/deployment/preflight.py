"""Step 1: find out, without changing anything, whether a unit can take an image."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Protocol

from sqlalchemy import bindparam
from sqlmodel import Session, select

from compiler.checks.dialect import beyond_dialect
from compiler.codes.image import Image, builds_differently
from compiler.diff import Diff, diff_projects
from compiler.model.diagnostics import CompileError
from compiler.model.project import Network, Project
from compiler.model.settings import NO_ADDRESS
from gateway.deployment.findings import Findings as Findings
from gateway.deployment.findings import Goal as Goal
from gateway.deployment.findings import NotNow as NotNow
from gateway.deployment.findings import Refusal as Refusal
from gateway.deployment.gates import bind, first_objection, load_grammar, points_of
from gateway.deployment.options import NewAddress, Spare, StoredOptions
from gateway.deployment.spare import device_at, identify_spare
from gateway.deployment.states import Kind
from gateway.deployment.values.checks import SWITCHED_OFF, check_download, check_online, find_retained
from gateway.deployment.values.images import for_today
from gateway.devices.protocols import (
    BadReply,
    DeviceError,
    Driver,
    Mode,
    Point,
    Programmer,
    Unreachable,
    Unreadable,
)
from gateway.differences import describe, differences, shown
from gateway.errors import GatewayError, Unavailable
from gateway.fleet.needs import Basics, HasPoller, HasPrograms, HasProjects
from gateway.fleet.parameters.pending import held_values, pending_values, wanted_values
from gateway.fleet.projects.images import ImageValues, load_image
from gateway.fleet.sites.lease import LeaseLost
from gateway.fleet.unit import ProgramState, Unit
from gateway.operations.clocks import offset_of
from gateway.store.tables.operating import ForceRow
from gateway.store.tables.projects import ImageRow

_DIFFS_KEPT = 64
_FORCED = select(ForceRow.address).where(ForceRow.unit_id == bindparam("unit"))


class Needs(HasProjects, HasPrograms, HasPoller, Protocol): ...


def flag_points(fleet: Basics, client: Driver) -> tuple[Point, ...]:
    return tuple(map(client.point, fleet.settings.rollout.soak_flags))


async def readable_project(fleet: HasProjects, revision_id: int, model: str | None = None) -> Project | None:
    """A stored image is whole without its source, which a later compiler may no longer accept."""
    try:
        return await fleet.projects.project(revision_id, model)
    except (Unavailable, LeaseLost):
        raise
    except GatewayError:
        return None


@contextmanager
def _verdict() -> Iterator[None]:
    try:
        yield
    except LeaseLost:
        raise
    except (Unreachable, BadReply) as error:
        raise NotNow(f"offline: {error}") from None
    except Unavailable as error:
        raise NotNow(str(error)) from None
    except CompileError as error:
        raise Refusal("; ".join(found.message for found in error.diagnostics[:5])) from None
    except (GatewayError, ValueError) as error:
        raise Refusal(str(error)) from None


class Preflight:
    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self._diffs: dict[tuple[int, int, str], asyncio.Future[Diff]] = {}

    async def run(self, unit: Unit, goal: Goal, orders: StoredOptions, found: Findings) -> None:
        """With the unit's lock held. Raises Refusal or NotNow."""
        found.spare_host, found.online = orders.spare.host if orders.spare else None, bool(goal.online)
        with _verdict(), device_at(unit, found.spare_host) as device:
            if orders.spare:
                await self._identify_spare(unit, device, orders.spare, found)
            else:
                await self._identify(unit, device, found)
            if baseline := unit.program.baseline:
                found.previous_project = await readable_project(
                    self._fleet, baseline.revision_id, unit.config.model
                )
            await (self._check_write if goal.online else self._check_download)(
                unit, device, goal, orders, found
            )
            if found.unchanged:
                return
            await load_grammar(*orders.require, *orders.check)
            # Tag names mean something only while the unit is known to hold their program.
            holds_it = (
                unit.program.state is ProgramState.IN_SYNC or unit.program.stranded
            ) and not orders.spare
            found.interlocks = bind(orders.require, found.previous_project if holds_it else None)
            found.checks = bind(orders.check, found.project)
        await self.look_again(unit, found)

    async def _check_download(
        self, unit: Unit, device: Programmer, goal: Goal, orders: StoredOptions, found: Findings
    ) -> None:
        fleet, before = self._fleet, found.previous_project
        live = {} if orders.spare else await fleet.poller.live.read(unit, before, found.mode)
        found.project = await self._build(unit, device, goal, orders, found)
        if found.unchanged:
            found.value_changes = []
            return
        assert found.image is not None
        found.transfer = await device.probe(found.image, try_file_path=fleet.settings.rollout.check_tftp)
        if orders.spare:
            _require_safe_replacement(unit, orders, found)
        else:
            await self._require_no_force(unit)
            await self._require_safe_change(
                unit, orders, None if found.blank else before, found.project, found
            )
        if orders.new_address:
            await _require_free_address(device, orders.new_address)
        await find_retained(fleet, unit, device, orders, found)
        check_download(unit, orders, live, found, modbus=fleet.settings.parameters.online)
        found.changes = "; ".join([found.changes, *found.warnings])

    async def _check_write(
        self, unit: Unit, device: Programmer, goal: Goal, _orders: StoredOptions, found: Findings
    ) -> None:
        if not self._fleet.settings.parameters.online:
            raise Refusal(SWITCHED_OFF)
        found.revision_id = await self._require_same_revision(unit, goal)
        if (project := found.previous_project) is None:
            raise Refusal("this release cannot read the source of its program")
        found.project = project
        wanted = wanted_values(unit.program, unit.config.parameters)
        for one in goal.online if goal.kind is Kind.PARAMETERS else ():
            if (now := wanted.get(one["name"])) != one["wanted"]:
                raise Refusal(
                    f"the plan showed {describe([one])}, and now {shown(now)} is wanted. Apply it anew"
                )
        await self._require_no_force(unit)
        if unit.driver is not device.driver:
            unit.require_driver().close()  # it may serve only one Modbus connection
        await check_online(unit, device, project, goal.online, found)
        found.changes = f"{describe(found.value_changes)}, written without a stop"

    async def _require_same_revision(self, unit: Unit, goal: Goal) -> int:
        """Values go out only with the revision that the unit held when they were planned."""
        baseline = unit.program.baseline
        if baseline is None or unit.program.state is not ProgramState.IN_SYNC:
            raise Refusal(f"its program is {unit.program.state}. Adopt it, or roll a revision out")
        if goal.image_id != baseline.image_id:
            planned = select(ImageRow.revision_id).where(ImageRow.id == goal.image_id)
            if await self._fleet.store.read(lambda s: s.exec(planned).one()) != baseline.revision_id:
                raise Refusal(
                    f"it has been given {baseline.project}@{baseline.revision} since the plan was made"
                )
        return baseline.revision_id

    async def look_again(self, unit: Unit, found: Findings) -> None:
        """Read the mode, the faults and the interlocks."""
        with _verdict(), device_at(unit, found.spare_host) as device:
            driver = device.driver
            flags = flag_points(self._fleet, driver)
            points = tuple(dict.fromkeys((*flags, *points_of(found.interlocks))))
            found.looked_at = self._fleet.clock.uptime()
            reading = await driver.poll(points)
        values = dict(zip(points, reading.values, strict=True))
        raised = [flag.address for flag in flags if values[flag] and not isinstance(values[flag], Unreadable)]
        found.mode, found.faults = reading.mode, [*(fault.code for fault in reading.faults), *raised]
        found.clock_ahead = offset_of(self._fleet, unit, reading)
        if reading.mode is Mode.UNKNOWN:
            raise NotNow("its mode cannot be read")
        if why := first_objection(found.interlocks, values):
            raise NotNow(f"interlocked: {why}")

    async def _identify(self, unit: Unit, device: Programmer, found: Findings) -> None:
        await device.require_model()
        reading = await device.driver.poll()
        await self._fleet.programs.check(unit, reading)
        self._fleet.poller.publish(unit, reading)
        found.mode = reading.mode
        identity = await device.identify()
        if identity.mac != unit.program.mac:
            raise Refusal(
                f"its MAC is {identity.mac}, not {unit.program.mac}. "
                "If the device was replaced on purpose, run `xmgw unit replace`"
            )
        if identity.network.address == NO_ADDRESS:
            raise Refusal("it reports no address of its own, and every image must carry one")
        found.network = replace(identity.network, dhcp=bool(unit.config.dhcp))
        found.blank = unit.program.state is ProgramState.BLANK

    async def _identify_spare(self, unit: Unit, device: Programmer, spare: Spare, found: Findings) -> None:
        if (mac := await identify_spare(unit, device)) != spare.mac:
            raise Refusal(f"the device at {device.host} is now {mac}, and the plan showed {spare.mac}")
        reading = await device.driver.poll()
        found.mode, found.blank = reading.mode, reading.program_present is False

    async def _build(
        self, unit: Unit, device: Programmer, goal: Goal, orders: StoredOptions, found: Findings
    ) -> Project | None:
        """Returns the image's project. An image that the unit once held can go out without it."""
        config, program, baseline = unit.config, unit.program, unit.program.baseline
        in_sync = program.state is ProgramState.IN_SYNC and not orders.spare
        if goal.kind is Kind.PARAMETERS:
            goal = Goal(goal.kind, await self._require_same_revision(unit, goal))
        if goal.kind is Kind.ADDRESS and not (in_sync and baseline and baseline.image_id == goal.image_id):
            raise Refusal("an address changes only with a download, so it must hold its baseline. Adopt it")

        def read(session: Session) -> tuple[Image | None, Image | None, int]:
            held = load_image(session, baseline.image_id) if baseline else None
            if baseline:
                found.previous_values = ImageValues.stored(session.get_one(ImageRow, baseline.image_id))
            if goal.image_id is None:
                return held, None, goal.revision_id or 0
            row = session.get_one(ImageRow, goal.image_id)
            found.values = ImageValues.stored(row)
            return held, load_image(session, goal.image_id), row.revision_id

        held, wanted, found.revision_id = await self._fleet.store.read(read)
        if orders.spare and wanted:
            found.network = replace(wanted.network, dhcp=bool(config.dhcp))
        network = found.network
        assert network is not None
        source = wanted or await self._fleet.projects.project(found.revision_id, config.model)
        project = await readable_project(self._fleet, found.revision_id, config.model)
        if source.model != config.model:
            raise Refusal(f"the program is for an {source.model}, and the unit is an {config.model}")
        if project and project.network.dhcp and config.dhcp is None:
            raise Refusal(
                "the project asks for DHCP, and a unit cannot report whether it uses it. "
                f"Say so with `xmgw unit edit {unit.name} --dhcp` or `--static`"
            )
        moved, secrets = _moved(network, orders.new_address), self._fleet.settings.secret_values
        image = device.build(source, moved, config.parameters, unit.name, secrets)
        if project:
            found.values = found.values or ImageValues.of(project, image, given=config.parameters)
        if wanted:
            own = program.values if baseline and baseline.image_id == goal.image_id else {}
            image, found.values = for_today(image, found.values, project, own)
        if found.values:
            known = in_sync or orders.spare
            found.value_changes = differences(held_values(program) if known else {}, found.values.parameters)
        # A stranded unit's content is our own unfinished work, which its baseline may replace.
        if held and (in_sync or program.stranded) and not orders.spare:
            sent = device.build(held, network, {}), found.previous_values
            found.previous, found.previous_values = for_today(*sent, found.previous_project, program.values)
            same = [found.previous]
            if goal.kind is not Kind.PARAMETERS and all(one.reason for one in program.values.values()):
                same.append(for_today(*sent, found.previous_project, {})[0])  # sent before, and did not take
            if in_sync:
                found.held, found.held_values = held, sent[1]
                same_program = any(one.content_digest == image.content_digest for one in same)
                found.unchanged = same_program and held.network.dhcp == network.dhcp
        others = [other for other in (held, found.previous) if other]
        as_it_was = goal.kind is Kind.RESTORE and wanted and image == device.build(wanted, network, {})
        found.image = image if as_it_was else await device.distinguish(image, others)
        return project

    async def _require_no_force(self, unit: Unit) -> None:
        if forced := await self._fleet.store.read(lambda s: s.scalars(_FORCED, {"unit": unit.id}).all()):
            raise Refusal(f"{', '.join(forced)} is forced. Release it with `xmgw unit unforce`")

    async def _require_safe_change(
        self,
        unit: Unit,
        orders: StoredOptions,
        before: Project | None,
        project: Project | None,
        found: Findings,
    ) -> None:
        program, baseline = unit.program, unit.program.baseline
        blank, diff = program.state is ProgramState.BLANK, None
        if baseline and before and project:
            diff = await self._diff((baseline.revision_id, found.revision_id, project.model), before, project)
        if program.state is not ProgramState.IN_SYNC:
            found.changes = "its first program" if blank else f"replaces a program that is {program.state}"
        elif diff:
            unseen = "its parameters" if found.value_changes else "its network values or dialect"
            if not found.value_changes and found.held and found.image and found.held.mqtt != found.image.mqtt:
                unseen = "its name or secrets in the MQTT settings"
            found.changes = unseen if diff.empty else diff.summary()
        else:
            found.changes = "not known, for retained values too: this release cannot read one of the sources"
        if await asyncio.to_thread(_compiles_otherwise_now, before, found.held):
            others = "" if diff and diff.empty else f"{found.changes}; "
            found.changes = f"{others}the compiler's output has changed since the unit got its program"
        if found.value_changes:
            found.changes += f"; {describe(found.value_changes)}"
        if beyond := await asyncio.to_thread(_beyond_dialect, project, unit):
            found.changes += f"; {beyond}"
        if project and (unused := unit.config.parameters.keys() - {one.name for one in project.parameters}):
            found.changes += f"; the project has no parameter {', '.join(sorted(unused))}"
        if not (found.previous or blank or program.stranded or orders.allow_no_rollback):
            raise Refusal(
                f"it runs a program that cannot be restored ({program.state}). "
                "Adopt it, or pass --allow-no-rollback"
            )
        if diff and diff.retentive_moves and not orders.allow_retain_change:
            moves = "; ".join(diff.retentive_moves[:3])
            raise Refusal(f"retained values would pass to other tags: {moves}. Pass --allow-retain-change")

    async def _diff(self, key: tuple[int, int, str], old: Project, new: Project) -> Diff:
        if key not in self._diffs:
            if len(self._diffs) >= _DIFFS_KEPT:
                self._diffs.clear()
            self._diffs[key] = asyncio.get_running_loop().run_in_executor(None, diff_projects, old, new)
        return await asyncio.shield(self._diffs[key])


def _beyond_dialect(project: Project | None, unit: Unit) -> str:
    warnings = beyond_dialect(project, unit.config.dialect) if project else ()
    return "; ".join(warning.message for warning in warnings[:3])


def _compiles_otherwise_now(project: Project | None, held: Image | None) -> bool:
    return project is not None and held is not None and builds_differently(project, held)


async def _require_free_address(device: Programmer, new: NewAddress) -> None:
    host = new.host or new.address
    if host != device.host:
        with suppress(DeviceError):
            mac = (await device.at(host).identify()).mac
            raise Refusal(f"another unit, {mac}, answers at {host}")


def _require_safe_replacement(unit: Unit, orders: StoredOptions, found: Findings) -> None:
    assert orders.spare is not None and found.network is not None
    # What a replacement that broke off has left on the spare is our own unfinished work.
    if not (found.blank or orders.spare.mac == unit.program.mac or orders.allow_no_rollback):
        raise Refusal(
            "the spare holds a program that cannot be restored. Pass --allow-no-rollback to overwrite it"
        )
    found.changes = f"the device {orders.spare.mac} takes the place of {orders.spare.old_mac}"
    if pending := pending_values(unit.program, unit.config.parameters):
        found.warnings.append(
            f"it gets the values that the old one held, so {describe(pending)} stays pending"
        )
    if not found.network.dhcp and found.network.address != unit.config.host:
        found.warnings.append(
            f"it gets the address {found.network.address}, which {unit.config.host} must lead to"
        )
    if orders.mode == "keep" and found.mode is not Mode.RUN:
        found.warnings.append("it stays stopped, unless --mode run is given")


def _moved(network: Network, new: NewAddress | None) -> Network:
    if new is None:
        return network
    if network.dhcp:
        raise Refusal("it takes its address by DHCP. Change it there, or mark the unit --static first")
    moved = Network(new.address, new.mask or network.mask, new.router or network.router)
    if problem := new.problem(moved.mask, moved.router):
        raise Refusal(problem)
    return moved
