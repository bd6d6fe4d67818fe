"""A change to what a unit holds: its document, and the sentence that goes into the hash chain."""

from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import orjson
from sqlalchemy import Select, bindparam, inspect
from sqlmodel import Session
from typing_extensions import TypedDict

from gateway.differences import Difference, shown, with_reason
from gateway.store.tables.projects import ImageRow, RevisionRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import UnitRow

RECORDED = ("deployment.", "program.", "value.", "unit.adopted", "unit.accepted")  # kinds of event
UNREACHED = ("skipped", "cancelled")  # states of a deployment

# Not through the ORM: the journal's transaction waits for these.
_image, _revision, _deployment, _rollout = (
    inspect(table).c for table in (ImageRow, RevisionRow, DeploymentRow, RolloutRow)
)
IMAGES = Select[Any](
    *(_image.id, _image.sha256, _image.parameters, _image.revision_id, _image.created_at),
    *(_revision.project, _revision.number, _revision.digest),
).where(_image.revision_id == _revision.id)
DEPLOYMENTS = Select[Any](
    *(_deployment[name] for name in ("rollout_id", "unit", "wave", "state", "reason", "steps", "ended_at")),
    *(_deployment[name] for name in ("image_id", "image_sha256", "wanted_image_id", "value_changes")),
    *(_deployment[name] for name in ("previous_image_id", "previous_sha256", "online_values")),
    *(_rollout[name] for name in ("revision_id", "options", "approvals", "plan", "person", "created_by")),
).where(_deployment.rollout_id == _rollout.id)
_DEPLOYMENT = DEPLOYMENTS.where(
    _deployment.rollout_id == bindparam("rollout"), _deployment.unit_id == bindparam("unit")
)
_NAMES = (
    Select[Any](
        *(_deployment[name] for name in ("unit_id", "wave", "state", "reason")), inspect(UnitRow).c.name
    )
    .add_columns(_deployment.wanted_image_id)
    .where(_deployment.rollout_id == bindparam("rollout"), _deployment.unit_id == inspect(UnitRow).c.id)
    .order_by(_deployment.id)
)
_BY_ID = IMAGES.where(_image.id == bindparam("image"))
_BY_DIGEST = (
    IMAGES.where(_image.unit_id == bindparam("unit"), _image.sha256 == bindparam("sha256"))
    .order_by(_image.id.desc())
    .limit(1)
)
_REVISION = Select[Any](_revision.project, _revision.number, _revision.digest).where(
    _revision.id == bindparam("revision")
)


class Change(TypedDict):
    time: datetime
    unit: str  # its name at the time
    unit_id: int
    kind: str  # as its event's
    detail: str
    project: str | None  # what was sent or adopted. For a drift, the baseline
    revision: int | None
    previous: str | None
    parameters: dict[str, Any] | None
    value_changes: list[Difference]
    by: str | None  # None: the gateway found it
    approved_by: list[str]
    overrides: list[str]
    note: str
    rollout: int | None
    plan: str | None
    source_sha256: str | None
    image_sha256: str | None
    previous_sha256: str | None
    entry: int | None  # in the audit log


def bare_change(time: datetime, unit: str, unit_id: int, kind: str, detail: str, by: str | None) -> Change:
    return {
        "time": time.astimezone(UTC),
        "unit": unit,
        "unit_id": unit_id,
        "kind": kind,
        "detail": detail,
        "project": None,
        "revision": None,
        "previous": None,
        "parameters": None,
        "value_changes": [],
        "by": by,
        "approved_by": [],
        "overrides": [],
        "note": "",
        "rollout": None,
        "plan": None,
        "source_sha256": None,
        "image_sha256": None,
        "previous_sha256": None,
        "entry": None,
    }


def image_by_id(session: Session, id: int | None) -> Any:
    return session.connection().execute(_BY_ID, {"image": id}).first() if id else None


def image_by_digest(session: Session, unit_id: int, sha256: str | None) -> Any:
    return sha256 and session.connection().execute(_BY_DIGEST, {"unit": unit_id, "sha256": sha256}).first()


def add_image(change: Change, image: Any) -> None:
    """Of a row of `IMAGES`."""
    if image:
        change["project"], change["revision"] = image.project, image.number
        change["source_sha256"], change["image_sha256"] = image.digest, image.sha256
        change["parameters"] = image.parameters


def deployment_of(session: Session, rollout: int, unit_id: int) -> Any:
    return session.connection().execute(_DEPLOYMENT, {"rollout": rollout, "unit": unit_id}).first()


def _approvals(row: Any) -> list[Mapping[str, Any]]:
    """Those that released this unit: with approval by waves, no earlier wave's did."""
    if row.options.get("approval") != "waves":
        return list(row.approvals)
    return [one for one in row.approvals if one["wave"] >= row.wave]


def add_deployment(session: Session, change: Change, row: Any, held: Mapping[str, Any] | None = None) -> None:
    """Of a row of `DEPLOYMENTS`. `held` are the unit's values before it."""
    image = image_by_id(session, row.image_id or row.wanted_image_id)
    add_image(change, image or image_by_digest(session, change["unit_id"], row.image_sha256))
    if not image and row.revision_id:
        revision: Any = session.connection().execute(_REVISION, {"revision": row.revision_id}).one()
        change["project"], change["revision"], change["source_sha256"] = revision
    if row.online_values:
        change["parameters"] = {**(held or {}), **{one["name"]: one["wanted"] for one in row.online_values}}
    if previous := image_by_id(session, row.previous_image_id):
        change["previous"] = f"{previous.project}@{previous.number}"
    approvals, options = _approvals(row), row.options
    if row.plan:
        summary = row.plan["summary"]
        change["plan"] = approvals[-1].get("plan") if approvals else summary["digest"]
        change["overrides"] = [
            f"{name}={options[name]}" if name in ("mode", "on_failure", "tolerate") else name
            for name in (one["name"] for one in summary["overrides"])
        ]
    else:
        change["overrides"] = [
            name for name in options if name.startswith(("allow_", "ignore_")) and options[name]
        ]
    emergency = options.get("emergency") and f"emergency: {options['emergency']}"
    change["note"] = "; ".join(filter(None, (emergency, options.get("note"))))
    change["rollout"], change["by"] = row.rollout_id, row.person or row.created_by
    change["approved_by"] = list(dict.fromkeys(one.get("person", one["by"]) for one in approvals))
    change["previous_sha256"], change["value_changes"] = row.previous_sha256, row.value_changes
    if row.state in UNREACHED:
        change["image_sha256"] = change["previous_sha256"] = change["previous"] = change["parameters"] = None
        change["value_changes"] = []


def unreached(session: Session, rollout: int, unit_ids: Collection[int], time: datetime) -> Iterator[Change]:
    """Each names what was to be sent. It has no image and no values, as the unit got none."""
    alike: dict[object, Change] = {}
    for row in session.connection().execute(_NAMES, {"rollout": rollout}).all():
        if row.unit_id in unit_ids:
            if (key := (row.wave, row.wanted_image_id)) not in alike:
                detail = f"{row.state}: {row.reason}"
                alike[key] = bare_change(time, "", row.unit_id, f"deployment.{row.state}", detail, None)
                add_deployment(session, alike[key], deployment_of(session, rollout, row.unit_id))
            yield {**alike[key], "unit": row.name, "unit_id": row.unit_id}


def values_text(parameters: Mapping[str, Any] | None) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in (parameters or {}).items())


def sentence(change: Change) -> str:
    """Every fact of the document, so that the chain's hash covers them all."""
    parts = {
        "revision": change["project"] and f"{change['project']}@{change['revision']}",
        "source": change["source_sha256"],
        "image": change["image_sha256"],
        "before": " ".join(filter(None, (change["previous"], change["previous_sha256"]))),
        "parameters": values_text(change["parameters"]),
        "changed": ", ".join(map(with_reason, change["value_changes"])),
        "rollout": change["rollout"],
        "plan": change["plan"],
        "overrides": ", ".join(change["overrides"]),
        "asked by": change["by"],
        "approved by": ", ".join(change["approved_by"]),
        "note": change["note"],
    }
    return "; ".join([change["detail"], *(f"{name}: {value}" for name, value in parts.items() if value)])


def row_of(change: Change) -> dict[str, Any]:
    columns = {"unit_id": change["unit_id"], "time": change["time"], "rollout": change["rollout"]}
    return {**columns, "entry": change["entry"], "document": orjson.dumps(change).decode()}
