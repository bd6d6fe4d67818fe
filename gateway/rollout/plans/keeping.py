"""A rollout's stored plan. The rollout's row has its head, and each deployment's row has its own terms."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, cast

from sqlalchemy import bindparam, delete, update
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.fleet.parameters.edits import DEVICE_EDIT
from gateway.rollout.plans.document import PlannedCalendar, RolloutPlan, differences, digest_at
from gateway.rollout.plans.drawing import Drawing
from gateway.store.tables.rollouts import DeploymentRow, PlanRow, RolloutRow

_UNSIGNED_KEPT = 10  # enough to tell someone with an older page what has changed
_SET_TERMS = update(DeploymentRow).where(
    col(DeploymentRow.rollout_id) == bindparam("rollout"), col(DeploymentRow.unit_id) == bindparam("of_unit")
)


class Head(TypedDict):
    """The part of a plan that each round of the engine may read."""

    summary: RolloutPlan  # without its revisions, changes, calendars and units
    calendars: dict[str, PlannedCalendar]
    version: int  # the id of its whole
    base: int  # the one that was last signed, or else the first
    wave: int  # the last that an approval was asked for
    asking: bool  # that approval is still to come
    signed: bool  # a person has approved it, or started it by its digest
    authors: dict[str, str]  # by person, their part in it
    changing: list[int]  # units that a plan showed as unchanged, and whose preflight found otherwise
    notices: list[str]  # warnings that came with the request


def head_of(rollout: RolloutRow) -> Head | None:
    """None for a rollout from a release that had no plans."""
    return cast(Head | None, rollout.plan)


def amend(rollout: RolloutRow, **fields: object) -> None:
    if rollout.plan:
        rollout.plan = {**rollout.plan, **fields}


def digest_now(head: Head) -> str:
    return digest_at(head["summary"]["digest"], head["wave"])


def summary_of(head: Head) -> RolloutPlan:
    return {**head["summary"], "digest": digest_now(head)}


def version_of(session: Session, id: int) -> RolloutPlan:
    return cast(RolloutPlan, session.exec(select(PlanRow.document).where(PlanRow.id == id)).one())


def whole_plan(session: Session, head: Head) -> RolloutPlan:
    plan = version_of(session, head["version"])
    return {**plan, "digest": digest_now(head), "differences": head["summary"]["differences"]}


def authors_of(rollout: RolloutRow, drawing: Drawing) -> dict[str, str]:
    authors = {}
    for unit in drawing.plan["units"]:
        sent = {one["name"] for one in unit["parameters"] if one["held"] != one["wanted"]}
        has = {one["name"] for one in unit["parameters"]}
        for name, edit in drawing.edits.get(unit["unit_id"], {}).items():
            # One that was accepted from the machine is both held and wanted.
            if name in sent or (name in has and edit.at > rollout.created_at):
                authors[edit.person] = f"edited {name} of {unit['unit']}"
            elif name == DEVICE_EDIT and edit.at > rollout.created_at:
                authors[edit.person] = f"changed how {unit['unit']} is registered"
    authors.update(drawing.writers)
    return {**authors, rollout.person or rollout.created_by: "made the rollout"}


def keep(session: Session, rollout: RolloutRow, drawing: Drawing, now: datetime, **fields: Any) -> Head:
    """Make this the rollout's plan. Nobody has signed it yet."""
    plan, former = drawing.plan, head_of(rollout)
    session.add(
        row := PlanRow(rollout_id=rollout.id, digest=plan["digest"], document={**plan}, created_at=now)
    )
    session.flush()
    found = differences(version_of(session, former["base"]), plan) if former else []
    head: Head = {
        "summary": {
            **plan,
            "differences": found,
            "revisions": [],
            "changes": {},
            "calendars": {},
            "units": [],
        },
        "calendars": plan["calendars"],
        "version": row.id,
        "base": former["base"] if former else row.id,
        "wave": former["wave"] if former else 1,
        "asking": former["asking"] if former else False,
        "signed": False,
        "authors": {**(former["authors"] if former else {}), **authors_of(rollout, drawing)},
        "changing": former["changing"] if former else [],
        "notices": former["notices"] if former else [],
    }
    rollout.plan = {**head, **fields}
    planned = [
        {
            "rollout": rollout.id,
            "of_unit": unit["unit_id"],
            "calendar": unit["calendar"],
            "online_values": drawing.online.get(unit["unit_id"]),
            "planned": {"terms": drawing.terms[unit["unit_id"]], **_expectations(unit)},
        }
        for unit in plan["units"]
        if unit["unit_id"] in drawing.terms
    ]
    if planned:
        session.connection().execute(_SET_TERMS, planned)
    unsigned = select(PlanRow.id).where(
        PlanRow.rollout_id == rollout.id, PlanRow.id != head["base"], col(PlanRow.signed).is_(False)
    )
    if former and (old := session.exec(unsigned.order_by(col(PlanRow.id))).all()[:-_UNSIGNED_KEPT]):
        session.exec(delete(PlanRow).where(col(PlanRow.id).in_(old)))
    return cast(Head, rollout.plan)


def _expectations(unit: Mapping[str, Any]) -> dict[str, bool]:
    return {name: unit[name] for name in ("unchanged", "stops", "starts", "can_roll_back")}


def sign(session: Session, rollout: RolloutRow) -> None:
    if head := head_of(rollout):
        session.exec(update(PlanRow).where(col(PlanRow.id) == head["version"]).values(signed=True))
        amend(
            rollout,
            asking=False,
            signed=True,
            base=head["version"],
            summary={**head["summary"], "differences": []},
        )


def since_shown(session: Session, rollout: RolloutRow, head: Head, digest: str) -> list[str]:
    """How the plan differs from the one that had this digest. Empty if none had."""
    ours = select(PlanRow.id, PlanRow.digest).where(PlanRow.rollout_id == rollout.id)
    for id, content in session.exec(ours.order_by(col(PlanRow.id).desc())).all():
        for wave in range(1, head["wave"] + 1):
            if digest_at(content, wave) == digest:
                moved_on = [f"the wave that waits {wave} -> {head['wave']}"] * (wave != head["wave"])
                return moved_on + differences(version_of(session, id), version_of(session, head["version"]))
    return []
