"""What a worker process works out for a plan. This module imports nothing of the daemon's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from compiler.codes.image import Image, build_image, readdress
from compiler.diff import diff_projects
from compiler.diff.outputs import affected_outputs
from compiler.model.diagnostics import CompileError
from compiler.model.project import Dialect, Project
from gateway.rollout.plans.document import AffectedOutput, PlannedChange

SAME = "the program is the same"


def change_between(old: Project | None, new: Project, parameters: Sequence[str]) -> PlannedChange:
    def named() -> list[AffectedOutput]:
        names = {**(old.tags_by_address if old else {}), **new.tags_by_address}
        return [
            {"address": str(address), "name": names[address].name if address in names else str(address)}
            for address in affected_outputs(old, new, parameters)
        ]

    if old is None:
        return {"summary": "the whole program is new", "diff": None, "outputs": named()}
    diff = diff_projects(old, new)
    summary = SAME if diff.empty else diff.summary()
    return {"summary": summary, "diff": diff.as_dict(), "outputs": named()}


@dataclass(frozen=True, slots=True)
class Candidate:
    """A unit that may hold the wanted image already."""

    held: Image
    wanted: Image | None  # None: it is built from the project
    dialect: Dialect
    binary: bool
    dhcp: bool
    parameters: Mapping[str, str]
    unit: str


def already_held(project: Project | None, candidates: Sequence[Candidate]) -> list[bool]:
    """As preflight will judge it."""

    def same(one: Candidate) -> bool:
        image, network = one.wanted, one.held.network
        try:
            if image is None and project:
                image = build_image(
                    project, dialect=one.dialect, binary=one.binary, parameters=one.parameters, unit=one.unit
                )
            if image is None or network.dhcp != one.dhcp:
                return False
            return readdress(image, network).content_digest == readdress(one.held, network).content_digest
        except CompileError:  # also for want of its MQTT secrets, and then the plan shows a stop
            return False

    return [same(one) for one in candidates]
