"""A plan compares sources. This finds the units whose logic also changes because the compiler has."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from sqlmodel import Session, col, select

from compiler.codes.image import Image, builds_differently
from gateway.deployment.preflight import readable_project
from gateway.fleet.needs import HasProjects
from gateway.fleet.projects.images import load_image
from gateway.rollout.plans.comparing import SAME
from gateway.rollout.plans.document import PlannedChange
from gateway.store.files import Damaged
from gateway.store.tables.projects import ImageRow

RECOMPILED = "the compiler's output has changed, so the logic may differ where the sources do not"
_AT_ONCE = 500

_Logic = tuple[int, str, str]  # revision, model, the SHA-256 of the MCode


def _read(session: Session, ids: list[int]) -> tuple[dict[int, _Logic], dict[_Logic, Image]]:
    """Each image's logic, and one image for each logic: a fleet shares a few."""
    logic: dict[int, _Logic] = {}
    samples: dict[_Logic, Image] = {}
    for start in range(0, len(ids), _AT_ONCE):
        for row in session.exec(select(ImageRow).where(col(ImageRow.id).in_(ids[start : start + _AT_ONCE]))):
            logic[row.id] = key = (row.revision_id, row.model, row.mcode)
            if key not in samples:
                with suppress(Damaged, ValueError):  # preflight says so
                    samples[key] = load_image(session, row.id)
    return logic, samples


async def recompiled_units(fleet: HasProjects, images: Mapping[int, tuple[int, int | None]]) -> set[int]:
    """`images` has, by unit, the image that it holds, and the one that it gets unless that is built anew."""
    ids = sorted({id for pair in images.values() for id in pair if id})
    logic, samples = await fleet.store.read_long(lambda session: _read(session, ids))
    earlier = set()
    for key, image in samples.items():
        project = await readable_project(fleet, *key[:2])
        if project is not None and await asyncio.to_thread(builds_differently, project, image):
            earlier.add(key)
    return {
        unit
        for unit, (held, wanted) in images.items()
        if len(sides := {logic.get(held), logic.get(wanted or 0)}) > 1 and sides & earlier
    }


def as_recompiled(change: PlannedChange) -> PlannedChange:
    """The sources no longer tell which outputs it can affect."""
    summary = "the source is the same" if change["summary"] == SAME else change["summary"]
    return {**change, "summary": f"{summary}; {RECOMPILED}", "outputs": None}
