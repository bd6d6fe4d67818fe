"""The rollouts that bring the assigned units to their revisions: which units go, when, and with what."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, Protocol

from sqlmodel import Session

from compiler.model.parameters import value_for
from compiler.model.project import Project
from gateway.calendar.rules import StoredRules, WaveStarts
from gateway.deployment.estimates import guessed_transfer, needed_seconds
from gateway.deployment.gates import bind, load_grammar
from gateway.deployment.options import RolloutOptions, StoredOptions
from gateway.deployment.preflight import readable_project
from gateway.deployment.states import Kind
from gateway.devices.protocols import Mode
from gateway.differences import Difference, Shown, differences
from gateway.durations import format_duration
from gateway.fleet.actors import Permission
from gateway.fleet.documents import state_document
from gateway.fleet.needs import HasProjects, HasUnits
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.projects.images import load_image
from gateway.fleet.projects.revisions import label_of
from gateway.fleet.projects.sources import difference, for_model
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.assigning import Group, check_group
from gateway.manifest.comparison import Comparison
from gateway.manifest.document import FolderDeployment, FolderRollout, ProgramDiff, WaitingRollout
from gateway.manifest.lagging import concerns, earlier_failure, holds, is_settled, obstacle, value_drift
from gateway.manifest.revision_changes import Wanted
from gateway.rollout.plans.applying import online_names
from gateway.rollout.plans.comparing import Candidate, already_held
from gateway.rollout.plans.document import RolloutPlan, some_names
from gateway.rollout.plans.overrides import overrides_of
from gateway.rollout.plans.waves import plan_waves, waves_among
from gateway.store.files import Damaged
from gateway.worker import VIEWS

_NO_PROGRAM = Program()


class Needs(HasProjects, HasUnits, Protocol): ...


@dataclass(frozen=True, slots=True)
class Going:
    config: UnitConfig  # as it will be
    unit: Unit | None  # None: it is new
    program: Program

    @property
    def held(self) -> tuple[int, str] | None:
        """The id and label of the revision that it is known to hold."""
        baseline = self.program.baseline
        if baseline is None or self.program.state is not ProgramState.IN_SYNC:
            return None
        return baseline.revision_id, f"{baseline.project}@{baseline.revision}"

    @property
    def mode(self) -> Mode:
        """That of another device says nothing."""
        same = self.unit and self.unit.config.connection == self.config.connection
        return Mode(state_document(self.unit)["mode"]) if self.unit and same else Mode.UNKNOWN


@dataclass(frozen=True, slots=True)
class Sending:
    group: Group
    revision: Wanted
    document: FolderRollout


def _given(group: Group, values_only: bool) -> dict[str, Any]:
    """`mode` goes with a program. A changed set point is no reason to start a machine, or to stop one."""
    return {key: value for key, value in group.entry.options.items() if not (values_only and key == "mode")}


def options_for(group: Group, units: Sequence[UnitConfig], *, values_only: bool) -> RolloutOptions:
    return RolloutOptions(**{**_given(group, values_only), "waves": waves_among(group.entry.waves, units)})


def unshown(shown: FolderRollout, plan: RolloutPlan) -> list[str]:
    """What the rollout would do beyond the folder's plan. Units are first contacted between the two."""
    before, lines = {one["unit"]: one for one in shown["units"]}, []
    for unit in plan["units"]:
        if (was := before.get(unit["unit"])) is None:
            lines.append(f"{unit['unit']} has just been renamed")
            continue
        values = {one["name"]: one["wanted"] for one in was["parameters"]}
        earliest = unit["earliest"] and datetime.fromisoformat(unit["earliest"])
        found = {
            "would be stopped": unit["stops"] and not was["stops"],
            "would be started": unit["starts"] and was["mode"] == Mode.RUN,
            "would start earlier": earliest and was["earliest"] and earliest < was["earliest"],
            **{
                f"would get {one['name']}={one['wanted']}": one["wanted"]
                != values.get(one["name"], one["held"])
                for one in unit["parameters"]
            },
        }
        lines += [f"{unit['unit']} {line}" for line, so in found.items() if so]
    return lines


def _value_changes(going: Going, project: Project) -> list[Difference]:
    wanted: dict[str, Shown] = {}
    for parameter in project.parameters:
        wanted[parameter.name] = value = going.config.parameters.get(parameter.name, parameter.default)
        with suppress(ValueError):  # one that does not fit has been reported
            if value is not None and parameter.targets:
                wanted[parameter.name] = value_for(project, parameter, parameter.targets[0], value)
    return differences(held_values(going.program) if going.held else {}, wanted)


class Sender:
    def __init__(self, fleet: Needs, comparison: Comparison, calendar: StoredRules) -> None:
        self.sendings: list[Sending] = []
        self.diffs: dict[tuple[str, str], ProgramDiff] = {}
        self._fleet, self._comparison, self._calendar = fleet, comparison, calendar
        self._waiting: Counter[tuple[int, str]] = Counter()
        self._places = {name: one.place for name, one in comparison.folder.units.items()}

    @property
    def waiting(self) -> list[WaitingRollout]:
        return [
            {"id": id, "state": state, "units": count} for (id, state), count in sorted(self._waiting.items())
        ]

    async def show_revision(self, revision: Wanted) -> None:
        if revision.accepted and (before := revision.before):
            new = next((one for one in revision.accepted.projects if one.model in before.models), None)
            await self._diff((before.id, label_of(before)), revision, new or revision.accepted.projects[0])

    async def consider(self, group: Group, revision: Wanted) -> None:
        mistakes, before = self._comparison.mistakes, len(self._comparison.mistakes)
        going, lagging = self._sort(group, revision)
        if revision.withdrawn:
            advice = "Mend the project, assign another revision, or run `xmgw project reinstate`"
            (mistakes.add if going else mistakes.warn)(group.place, f"{revision.withdrawn}. {advice}")
        edited = [unit for unit in group.units if unit.name in lagging or self._is_edited(unit)]
        if not edited:
            return
        await load_grammar(*group.entry.require, *group.entry.check)
        with mistakes.at(group.place):
            projects = await revision.projects(self._fleet)
            check_group(group, edited, projects, self._places, mistakes)
            if going and len(mistakes) == before:
                await self._check_interlocks(group, going)
                for values_only in (False, True):
                    if part := [one for one in going if holds(one.program, revision.id) == values_only]:
                        document = await self._show(group, revision, part, projects, values_only)
                        self.sendings.append(Sending(group, revision, document))
                self._comparison.needs.setdefault(Permission.OPERATE, "a rollout")

    def _is_edited(self, config: UnitConfig) -> bool:
        unit = self._fleet.units.by_name.get(config.name)
        return unit is None or unit.config is not config

    def _sort(self, group: Group, revision: Wanted) -> tuple[list[Going], set[str]]:
        """The units that get a rollout now, and the names of all that need one."""
        comparison, stored, going, lagging = self._comparison, self._comparison.stored, [], set()
        for config in group.units:
            unit = self._fleet.units.by_name.get(config.name)
            program = stored.programs.get(unit.id, _NO_PROGRAM) if unit else _NO_PROGRAM
            attempt = stored.attempts.get(unit.id) if unit else None
            if attempt and attempt.is_open and revision.id and concerns(attempt, program, revision.id):
                self._waiting[attempt.rollout, attempt.rollout_state] += 1
                continue
            drift = (
                value_drift(config, state_document(unit)["value_drift"])
                if unit and program.baseline
                else None
            )
            if not config.enabled or (is_settled(config, program, revision.id) and not drift):
                continue
            lagging.add(config.name)
            if attempt and attempt.is_open:
                why = (
                    f"it is part of rollout {attempt.rollout}. Apply again once that has ended, or cancel it"
                )
                comparison.hold_back(config.name, why)
            elif (
                reason := obstacle(program, group.entry.allow_no_rollback)
                or drift
                or earlier_failure(config, program, attempt, revision.id, revision.label)
            ):
                comparison.hold_back(config.name, reason)
            else:
                going.append(Going(config, unit, program))
        return going, lagging

    async def _check_interlocks(self, group: Group, going: Sequence[Going]) -> None:
        baselines = ((one.program.baseline, one.config.name) for one in going if group.entry.require)
        for id, name in {
            baseline.revision_id if baseline else None: name for baseline, name in baselines
        }.items():
            with self._comparison.mistakes.at(group.place, f"require, in the program that {name} holds: "):
                bind(group.entry.require, await readable_project(self._fleet, id) if id else None)

    async def _diff(self, old: tuple[int, str], revision: Wanted, new: Project) -> dict[str, Any] | None:
        id, label = old
        if (key := (label, revision.label)) not in self.diffs:
            project = await readable_project(self._fleet, id, new.model)
            found: Any = await VIEWS.run(difference, project, new) if project else None
            self.diffs[key] = {"old": label, "new": revision.label, "diff": found}
        return self.diffs[key]["diff"]

    async def _unchanged(
        self,
        revision: Wanted,
        going: Sequence[Going],
        projects: Sequence[Project],
        edited: Mapping[str, object],
    ) -> set[str]:
        """The units that hold the very image, as after a change to a comment. They are not stopped."""
        alike: dict[tuple[tuple[int, str], str], list[Going]] = defaultdict(list)
        for one in going:
            if one.held and one.held[0] != revision.id:
                alike[one.held, one.config.model].append(one)
        unchanged: set[str] = set()
        for (held, model), units in alike.items():
            diff = await self._diff(held, revision, project := for_model(projects, model))
            if (
                diff
                and not diff["blocks"]
                and (same := [one for one in units if not edited[one.config.name]])
            ):
                candidates = await self._fleet.store.read_long(partial(_candidates, going=same))
                verdicts = await VIEWS.run(already_held, project, candidates)
                unchanged |= {one.unit for one, verdict in zip(candidates, verdicts, strict=True) if verdict}
        return unchanged

    async def _show(
        self,
        group: Group,
        revision: Wanted,
        going: Sequence[Going],
        projects: Sequence[Project],
        values_only: bool,
    ) -> FolderRollout:
        settings, now, configs = self._fleet.settings, self._comparison.now, [one.config for one in going]
        given, options = _given(group, values_only), options_for(group, configs, values_only=values_only)
        if options.at and options.at < now:
            raise ValueError(f"the start time {options.at.isoformat(timespec='seconds')} is in the past")
        waves = {
            unit.name: n for n, wave in enumerate(plan_waves(options.waves, configs), 1) for unit in wave
        }
        needed = needed_seconds(guessed_transfer(len(projects[0].rows), settings), options.soak, settings)
        calendar = StoredRules((), ()) if options.ignore_windows else self._calendar
        values = {one.config.name: _value_changes(one, projects[0]) for one in going}
        unchanged = await self._unchanged(revision, going, projects, values)
        writable = online_names(projects[0], options, allowed=values_only and settings.parameters.online)
        online = (
            {name for name, its in values.items() if its and all(one["name"] in writable for one in its)}
            if values_only
            else set()
        )
        units: list[FolderDeployment] = []
        starts = WaveStarts(options.at or now)
        for one in sorted(going, key=lambda one: waves[one.config.name]):
            name, mode = one.config.name, one.mode
            rules = calendar.rules(one.config, options.window, settings.zone)
            units.append(
                {
                    "unit": name,
                    "wave": waves[name],
                    "held": one.held[1] if one.held else None,
                    "stops": name not in unchanged and name not in online and mode is not Mode.STOP,
                    "online": name in online,
                    "mode": mode,
                    "earliest": starts.earliest(waves[name], rules, needed),
                    "parameters": values[name],
                }
            )
        if shut_out := [one["unit"] for one in units if one["earliest"] is None]:
            raise ValueError(
                f"{some_names(shut_out)}: no coming window is long enough. One deployment and its rollback "
                f"may take {format_duration(needed)}, with all its windows open"
            )
        second_person = options.second_person or settings.rollout.second_person
        return {
            "id": None,
            "kind": Kind.PARAMETERS if values_only else Kind.REVISION,
            "revision": revision.label,
            "place": str(group.place),
            "options": given,
            "approval": "start" if second_person and options.approval == "none" else options.approval,
            "overrides": [one["text"] for one in overrides_of(StoredOptions(**given))],
            "units": units,
        }


def _candidates(session: Session, going: Sequence[Going]) -> list[Candidate]:
    found = []
    for one in going:
        config, baseline = one.config, one.program.baseline
        assert baseline is not None
        with suppress(Damaged):  # preflight says so
            held = load_image(session, baseline.image_id)
            dhcp = bool(config.dhcp)
            found.append(
                Candidate(held, None, config.dialect, config.binary, dhcp, config.parameters, config.name)
            )
    return found
