"""Preflight's look at values: whether they can be written online, and what a download may do to them."""

from collections.abc import Mapping, Sequence
from contextlib import closing

from compiler.model.parameters import value_for
from compiler.model.project import Project
from compiler.model.set_points import set_points
from compiler.model.values import Value
from gateway.deployment.findings import Findings, Refusal
from gateway.deployment.options import StoredOptions
from gateway.deployment.values.images import carrying, download_warnings, to_keep
from gateway.devices.protocols import Mode, Programmer, Scalar
from gateway.differences import Difference, shown
from gateway.fleet.needs import Basics
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.parameters.retained import last_snapshot, read_retained, retentive_tags, snapshot_in_words
from gateway.fleet.unit import ProgramState, Unit

SWITCHED_OFF = "online writes are switched off. Set parameters.online in the gateway's settings"


async def check_online(
    unit: Unit, device: Programmer, project: Project, planned: Sequence[Difference], found: Findings
) -> None:
    """Fills in the values as the unit has them now, which are the ones that a rollback puts back."""
    with closing(device.writer(project, unit.config.device_id)) as writer:
        for change in planned:
            name, wanted = change["name"], change["wanted"]
            tags = [(tag, one) for tag, one in set_points(project).items() if one.name == name and one.online]
            if not tags or not isinstance(wanted, Value):
                raise Refusal(f"its program does not offer {name} for writing")
            parameter = tags[0][1]
            try:
                value_for(project, parameter, parameter.targets[0], wanted)
            except ValueError as error:
                raise Refusal(f"the parameter {name}: {error}") from None
            read = {tag: await writer.read(tag) for tag, _ in tags}
            for tag, present in read.items():
                if present not in (change["held"], wanted):
                    raise Refusal(
                        f"{name} reads {shown(present)}, and the plan showed {shown(change['held'])}. "
                        "It was changed at the machine. Run `xmgw param apply` again, or `xmgw param accept`"
                    )
                if present != wanted and found.mode is not Mode.STOP:
                    await writer.require_safe(tag, present, wanted)
            old = next((present for present in read.values() if present != wanted), wanted)
            found.value_changes.append({"name": name, "held": old, "wanted": wanted})


async def find_retained(
    fleet: Basics, unit: Unit, device: Programmer, orders: StoredOptions, found: Findings
) -> None:
    """From the unit while it has the program that names them, and otherwise from its last snapshot."""
    program, before = unit.program, found.previous_project
    if before is None or not retentive_tags(before):
        return
    if not (orders.spare or program.mixed or program.state is ProgramState.BLANK):
        found.retained, found.retained_live = await read_retained(device.driver, before), True
        return
    if not (orders.carry_retained or (program.mixed and not orders.spare)):
        return
    snapshot = await fleet.store.read(lambda session: last_snapshot(session, unit.id))
    taken_at, values = snapshot or (None, {})
    tags, constant = retentive_tags(before), set_points(before)
    found.retained = {name: one for name, one in values.items() if tags.get(name) not in constant}
    if orders.carry_retained and not orders.spare:  # whose plan says so
        found.warnings.append(snapshot_in_words(taken_at, fleet.clock.now()))


def check_download(
    unit: Unit, orders: StoredOptions, live: Mapping[str, Scalar], found: Findings, *, modbus: bool
) -> None:
    project, before = found.project, found.previous_project
    if orders.carry_retained and (project is None or (before is None and unit.program.baseline)):
        raise Refusal("its retained values cannot be carried, because this release cannot read the source")
    if project is None:
        return
    # What an unknown program has left in the slots, nobody can say.
    slots = {tag.slot for tag in ((before if found.held else None) or project).tags if tag.slot}
    found.warnings += download_warnings(
        project, found.value_changes, () if found.blank else slots, modbus=modbus
    )
    held = held_values(unit.program)
    found.warnings += [
        f"{name} was changed to {shown(value)} at the machine, and a download may undo that"
        for name, value in live.items()
        if value != held.get(name)
    ]
    if orders.carry_retained:
        if unread := [name for name, value in found.retained.items() if value is None]:
            raise Refusal(f"the retained value of {unread[0]} cannot be read, so it cannot be carried")
        assert found.image is not None
        kept = to_keep(found.retained, before, project, found.value_changes)
        carrying(found.image, found.values, project, kept, modbus=modbus)
