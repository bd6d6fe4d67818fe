"""`plan` and `apply`. Both make the same comparison, and only apply acts on it."""

import asyncio
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from sqlmodel import Session

from gateway.deployment.options import ValueOptions
from gateway.deployment.states import Kind
from gateway.errors import Conflict, GatewayError
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasProfiles, HasProjects, HasUnits
from gateway.fleet.programs import read_programs
from gateway.fleet.unit import Program, Unit
from gateway.manifest.assigning import Group, UnitIndex, groups_of, warn_of_near_misses
from gateway.manifest.assignment_changes import compare_assignments
from gateway.manifest.comparison import Comparison
from gateway.manifest.document import Asked, FolderPlan
from gateway.manifest.files import InZip
from gateway.manifest.folder import FolderReader
from gateway.manifest.lagging import obstacle
from gateway.manifest.mistakes import Mistakes
from gateway.manifest.revision_changes import Wanted, compare_revisions
from gateway.manifest.rule_changes import compare_calendar, compare_tags
from gateway.manifest.sending import Sender, Sending, options_for, unshown
from gateway.manifest.snapshot import mark_of, read_snapshot
from gateway.manifest.unit_changes import compare_units
from gateway.monitoring.rules import TagRules
from gateway.rollout.plans.applying import sendable
from gateway.rollout.plans.document import short_digest, some_names
from gateway.rollout.plans.resolving import ResolvedRequest
from gateway.rollout.rollouts import Rollouts
from gateway.rollout.timing.window_edits import WindowEdits
from gateway.rollout.withdrawal import rollback_warnings

_FIRST_CONTACT = 5.0  # seconds, beside one poll interval
_TARGETS_KEPT = 100  # an exported assignment may name thousands of units
_LOOK_EVERY = 0.05


class Needs(HasUnits, HasProfiles, HasProjects, Protocol): ...


def _digest(plan: FolderPlan, wanted: dict[str, Wanted]) -> str:
    """Of all that apply would do. Not of lines and times, which move by themselves."""
    changes = [{**one, "place": None} for one in plan["changes"]]
    rollouts = [
        {**one, "place": None, "units": [{**unit, "earliest": None, "mode": None} for unit in one["units"]]}
        for one in plan["rollouts"]
    ]
    sources = [one.accepted.digest for one in wanted.values() if one.accepted]
    return short_digest([changes, rollouts, sources])


@dataclass(frozen=True)
class Folders:
    fleet: Needs
    rollouts: Rollouts
    tags: TagRules

    async def plan(self, packed: bytes, asked: Asked, actor: Actor) -> FolderPlan:
        comparison, wanted = await self._read(packed, asked, actor)
        async with self.fleet.units.unchanging():
            return (await self._compare(comparison, wanted))[0]

    async def apply(self, packed: bytes, asked: Asked, actor: Actor, digest: str | None = None) -> FolderPlan:
        comparison, wanted = await self._read(packed, asked, actor)
        async with self.fleet.units.unchanging():
            plan, sendings = await self._compare(comparison, wanted)
            if digest and digest.strip().lower() != plan["digest"]:
                raise Conflict(
                    f"the plan is no longer {digest}, so nothing was changed. Run `xmgw plan` again"
                )
            for permission, what in comparison.needs.items():
                actor.require(permission, what)
            if comparison.steps or sendings:
                await self.fleet.store.write(lambda session: self._store(session, comparison, plan))
        # The changes are stored, so their rollouts are made even if the caller goes away.
        await asyncio.shield(self._send_all(sendings, plan, actor, bound=bool(digest)))
        return {**plan, "applied": True}

    async def _read(self, packed: bytes, asked: Asked, actor: Actor) -> tuple[Comparison, dict[str, Wanted]]:
        """All that may take long without the registry: reading the files, and compiling."""
        actor.require_whole_fleet("a fleet folder")
        fleet, mistakes = self.fleet, Mistakes()
        reader = FolderReader(await asyncio.to_thread(InZip, packed), mistakes)
        await asyncio.to_thread(reader.read_all_but_units)
        comparison = Comparison(
            reader.folder, await fleet.store.read(mark_of), asked, actor, fleet.clock.now(), mistakes
        )
        units = asyncio.to_thread(reader.read_units, fleet.profiles.by_name)
        wanted, _ = await asyncio.gather(compare_revisions(comparison, fleet), units)
        return comparison, wanted

    async def _compare(
        self, comparison: Comparison, wanted: dict[str, Wanted]
    ) -> tuple[FolderPlan, list[Sending]]:
        fleet, folder, mistakes = self.fleet, comparison.folder, comparison.mistakes
        if not fleet.store.unwritable:
            await fleet.store.flush()  # what the last checks for drift have found
        comparison.stored = await fleet.store.read_long(read_snapshot)

        def compare() -> tuple[Sender, list[Group]]:
            future = compare_units(comparison, fleet.units, fleet.profiles)
            index = UnitIndex(future)
            # A unit that is held back, or has a mistake of its own, still shows that a target is no typo.
            absent = [one.config for name, one in folder.units.items() if name not in index.by_name]
            named = UnitIndex([*future, *absent]) if absent else index
            groups = [
                Group(group.place, group.entry, [one for one in group.units if one.name in index.by_name])
                for group in groups_of(folder, named, mistakes, all_known=folder.whole)
            ]
            calendar = compare_calendar(comparison, named, WindowEdits(fleet, self.rollouts.calendar))
            warn_of_near_misses(folder, named, mistakes)
            compare_tags(comparison, named, self.tags)
            compare_assignments(comparison, fleet, index, groups, wanted)
            return Sender(fleet, comparison, calendar), groups

        sender, groups = await asyncio.to_thread(compare)
        for revision in wanted.values():
            await sender.show_revision(revision)
        for group in groups:
            await asyncio.sleep(0)
            if group.entry.project in wanted:
                await sender.consider(group, wanted[group.entry.project])
        mistakes.raise_any()
        sent = sorted({one.revision.id for one in sender.sendings if one.revision.id})
        mistakes.warnings += await fleet.store.read(
            lambda session: [line for id in sent for line in rollback_warnings(session, id, comparison.actor)]
        )
        held = await fleet.units.held_sites()
        for site, unit in {one.config.site: one for one in reversed(folder.units.values())}.items():
            if site and site not in held:
                mistakes.warn(unit.place, f"no gateway holds the site {site}, so its units are not polled")
        plan: FolderPlan = {
            "applied": False,
            "digest": "",
            "empty": not (comparison.changes or sender.sendings or comparison.held_back),
            "changes": comparison.changes,
            "diffs": list(sender.diffs.values()),
            "rollouts": [one.document for one in sender.sendings],
            "held_back": comparison.held_back,
            "waiting": sender.waiting,
            "unlisted": comparison.unlisted,
            "warnings": list(dict.fromkeys(mistakes.warnings)),
            "failures": [],
        }
        plan["digest"] = _digest(plan, wanted)
        return plan, sender.sendings

    def _store(self, session: Session, comparison: Comparison, plan: FolderPlan) -> None:
        if mark_of(session) != comparison.mark:
            raise Conflict("someone has just changed a project or a rule, so nothing was changed. Try again")
        for step in comparison.steps:
            step(session)
        asked, counts = comparison.asked, {"changes": len(plan["changes"]), "rollouts": len(plan["rollouts"])}
        message = "a fleet folder was applied: {changes} changes, {rollouts} rollouts".format(**counts)
        if asked.commit:
            message += f", from commit {asked.commit[:12]}" + " with uncommitted changes" * (
                asked.clean is False
            )
        message += "".join(
            f", with {flag}" for flag in ("prune", "revive", "undo_moves") if getattr(asked, flag)
        )
        data = {**counts, "commit": asked.commit, "digest": plan["digest"]}
        self.fleet.events.record(session, Event("folder.applied", message, actor=comparison.actor, data=data))

    async def _send_all(
        self, sendings: list[Sending], plan: FolderPlan, actor: Actor, *, bound: bool
    ) -> None:
        by_name = self.fleet.units.by_name
        units = [
            [by_name[one["unit"]] for one in sending.document["units"] if one["unit"] in by_name]
            for sending in sendings
        ]
        programs = await self._programs_once_seen([unit for some in units for unit in some])
        for sending, planned in zip(sendings, units, strict=True):
            group, going = sending.group, []
            for unit in sorted(planned, key=lambda unit: unit.name):
                if why := obstacle(programs.get(unit.id, Program()), group.entry.allow_no_rollback):
                    plan["held_back"].append({"unit": unit.name, "reason": why})
                else:
                    going.append(unit)
            names = {unit.name for unit in going}
            sending.document["units"] = [one for one in sending.document["units"] if one["unit"] in names]
            try:
                if going and (draft := await self._request(sending, going)).units:
                    if bound:
                        draft = replace(draft, unshown=partial(unshown, sending.document))
                    sending.document["id"] = await self.rollouts.planner.create(draft, actor)
            except GatewayError as error:
                plan["failures"].append(f"{group.place}: no rollout was made: {error}")
        plan["rollouts"][:] = [one for one in plan["rollouts"] if one["id"]]

    async def _request(self, sending: Sending, units: list[Unit]) -> ResolvedRequest:
        revision, targets = sending.revision, sending.group.entry.to[:_TARGETS_KEPT]
        values_only = sending.document["kind"] == Kind.PARAMETERS
        options = options_for(sending.group, [unit.config for unit in units], values_only=values_only)
        if not values_only:
            return ResolvedRequest(
                Kind.REVISION, revision.label, units, options, revision.id, targets=targets
            )
        found = await sendable(self.fleet, units, ValueOptions(**options.model_dump()))
        promised = {one["unit"] for one in sending.document["units"] if one["online"]}
        if names := [one.name for one in found.units if one.name in promised and one.id not in found.online]:
            raise Conflict(f"{some_names(names)} would now have to stop, which the plan did not show")
        return ResolvedRequest(
            Kind.PARAMETERS,
            "pending values",
            found.units,
            options,
            images=found.images,
            targets=targets,
            online=found.online,
            warnings=found.warnings,
        )

    async def _programs_once_seen(self, units: list[Unit]) -> dict[int, Program]:
        """A new unit with someone's program on it would fail its preflight, and halt the others' rollout."""
        fleet, clock = self.fleet, self.fleet.clock
        if not units:
            return {}
        deadline = clock.monotonic() + _FIRST_CONTACT + min(fleet.settings.poll.interval, 30)
        while clock.monotonic() < deadline and (
            units := [one for one in units if one.local and not (one.program.mac or one.offline_since)]
        ):
            await clock.sleep(_LOOK_EVERY)
        await fleet.store.flush()
        return await fleet.store.read_long(read_programs)
