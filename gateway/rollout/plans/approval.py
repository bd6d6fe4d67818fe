"""Who may approve a rollout, what their approval releases, and the call for it."""

from collections.abc import Mapping
from typing import Any, Literal

from sqlmodel import Session, col, func, select
from typing_extensions import TypedDict

from gateway.deployment.states import WAITING
from gateway.fleet.actors import GATEWAY, Actor, Permission
from gateway.rollout.plans.keeping import digest_now, head_of, whole_plan
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

_UNITS_IN_A_CALL = 50


class AwaitedApproval(TypedDict):
    wave: int
    releases: Literal["wave", "all"]
    units: int
    text: str
    may_approve: bool | None  # the caller; None where there is no caller, as in MQTT
    why_not: str
    excluded: dict[str, str]  # by person, why the four-eyes rule leaves them out


def _excluded(rollout: RolloutRow) -> Mapping[str, str]:
    if not rollout.options.get("second_person"):
        return {}
    head = head_of(rollout)
    return head["authors"] if head else {rollout.created_by: "made the rollout"}


def objection(rollout: RolloutRow, actor: Actor) -> str:
    """Why this actor may not approve, if so. The release stored the names of tokens, not of people."""
    if not actor.may(Permission.APPROVE):
        return f"the token {actor.name} has no role that may approve"
    for person, part in _excluded(rollout).items():
        if actor.is_person(person) or actor.name == person:
            return f"rollout {rollout.id} needs the approval of someone other than {person}, who {part}"
    return ""


def lacks_approval(rollout: RolloutRow) -> bool:
    """Also while it is paused."""
    head = head_of(rollout)
    return head["asking"] if head else rollout.options.get("approval") != "none" and not rollout.approved_wave


def waiting_wave(session: Session, rollout: RolloutRow) -> int:
    if head := head_of(rollout):
        return head["wave"]
    ahead = select(func.min(DeploymentRow.wave)).where(
        DeploymentRow.rollout_id == rollout.id,
        DeploymentRow.wave > rollout.wave,
        col(DeploymentRow.state).in_(WAITING),
    )
    return session.exec(ahead).one() or rollout.wave + 1


def awaited(session: Session, rollout: RolloutRow, actor: Actor = GATEWAY) -> AwaitedApproval:
    wave, by_wave = waiting_wave(session, rollout), rollout.options.get("approval") == "waves"
    waiting = select(DeploymentRow.wave).where(
        DeploymentRow.rollout_id == rollout.id, col(DeploymentRow.state).in_(WAITING)
    )
    waves = session.exec(waiting).all()
    count = sum(one <= wave or not by_wave for one in waves)
    units = f"{count} unit{'s' * (count != 1)}"
    if count < len(waves):
        text = f"An approval releases wave {wave}, with {units}. The next wave needs another."
    else:
        text = f"An approval releases all that is left, {units}. Nobody is asked again."
    why_not = "" if actor is GATEWAY else objection(rollout, actor)
    return {
        "wave": wave,
        "releases": "wave" if count < len(waves) else "all",
        "units": count,
        "text": text,
        "may_approve": None if actor is GATEWAY else not why_not,
        "why_not": why_not,
        "excluded": dict(_excluded(rollout)),
    }


def call_for_approval(session: Session, rollout: RolloutRow) -> tuple[str, dict[str, Any]]:
    """What the event adds to its message, and its data. Webhooks and chats pass them on."""
    if (head := head_of(rollout)) is None:
        return "", {}
    plan, asked = whole_plan(session, head), awaited(session, rollout)
    counts, units = plan["counts"], plan["units"][:_UNITS_IN_A_CALL]
    shown = {one["change"]: plan["changes"][one["change"]] for one in units}
    parts = [
        *(f"OVERRIDE {one['text']}" for one in plan["overrides"]),
        f"It sends {plan['title']} to {counts['units']} of the units. "
        f"It stops {counts['stops']} and starts {counts['starts']}",
        *(f"{key}: {one['summary']}" for key, one in list(shown.items())[:3]),
        *([f"Note: {plan['note']}"] if plan["note"] else []),
        asked["text"].removesuffix("."),
        f"See `xmgw rollout show {rollout.id}`, "
        f"then `xmgw rollout approve {rollout.id} --plan {digest_now(head)}`",
    ]
    # An event goes to every broker and receiver, so a large plan's bulk is left to the API.
    changes = {key: {**one, "diff": None} for key, one in shown.items()}
    revisions = [
        {**one, "scenarios": [{"name": s.get("name"), "passed": s.get("passed")} for s in one["scenarios"]]}
        for one in plan["revisions"][:_UNITS_IN_A_CALL]
    ]
    brief = {**plan, "units": units, "changes": changes, "revisions": revisions}
    return ". ".join(["", *parts]), {"plan": brief, "approval": asked}
