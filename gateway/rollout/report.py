"""A rollout's report: for each unit, which program it was left with and why."""

import json
from datetime import datetime
from typing import cast

from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.deployment.states import HOLDS, Holds, State
from gateway.differences import with_reason
from gateway.fleet.actors import Actor
from gateway.fleet.needs import Basics
from gateway.rollout.documents import DeploymentDocument, Records, RolloutDocument
from gateway.spreadsheet import csv_text
from gateway.store.tables.projects import ImageRow, RevisionRow
from gateway.store.tables.rollouts import DeploymentRow

# Format 0001 did not store what a unit held. These words in a reason say that nobody knows.
_NOT_KNOWN = ("outcome is not known", "did not send", "since changed its program", "restored (drifted)")

COLUMNS = (
    *("rollout_id", "unit", "site", "labels", "wave", "state", "holds", "reason", "program"),
    *("previous_program", "verified", "former_mode", "soaked_in_run", "standstill", "started_at", "ended_at"),
    *("requested_by", "approved_by", "image_sha256", "previous_sha256", "recoveries", "retained", "steps"),
    *("value_changes", "retained_lost"),
)


class ReportedDeployment(DeploymentDocument):
    labels: dict[str, str]  # when the rollout was made
    holds: Holds  # when the deployment ended
    program: str | None
    previous_program: str | None


class Report(TypedDict):
    id: int
    state: str
    generated_at: datetime
    counts: dict[str, int]
    standstill: float  # of all units together
    longest_standstill: float
    rollout: RolloutDocument  # without its deployments
    deployments: list[ReportedDeployment]


def _holds_by_state(one: DeploymentDocument) -> Holds:
    unknown = one["state"] == State.FAILED and any(words in one["reason"] for words in _NOT_KNOWN)
    return "unknown" if unknown else HOLDS[one["state"]]


async def report_of(fleet: Basics, records: Records, id: int, actor: Actor) -> Report:
    rollout = await records.show(id, actor)
    ours = col(DeploymentRow.rollout_id) == id

    def read(session: Session) -> list[ReportedDeployment]:
        def programs(image_id: int | None) -> dict[str, str]:
            query = select(DeploymentRow.unit, RevisionRow.project, RevisionRow.number).where(
                ours, ImageRow.id == image_id, ImageRow.revision_id == RevisionRow.id
            )
            return {unit: f"{project}@{number}" for unit, project, number in session.exec(query)}

        wanted, previous = programs(DeploymentRow.wanted_image_id), programs(DeploymentRow.previous_image_id)
        labels = dict(session.exec(select(DeploymentRow.unit, DeploymentRow.labels).where(ours)).all())
        holds = dict(session.exec(select(DeploymentRow.unit, DeploymentRow.holds).where(ours)).all())
        revision = f"{rollout['project']}@{rollout['revision']}" if rollout["project"] else None
        return [
            {
                **one,
                "labels": dict(labels[one["unit"]]),
                "holds": cast(Holds, holds[one["unit"]] or _holds_by_state(one)),
                "program": wanted.get(one["unit"], revision),
                "previous_program": previous.get(one["unit"]),
            }
            for one in rollout["deployments"]
        ]

    deployments = await fleet.store.read(read)
    standstills = [one["standstill"] for one in deployments]
    return {
        "id": id,
        "state": rollout["state"],
        "generated_at": fleet.clock.now(),
        "counts": rollout["counts"],
        "standstill": round(sum(standstills), 3),
        "longest_standstill": max(standstills),
        "rollout": {**rollout, "deployments": []},
        "deployments": deployments,
    }


def report_csv(report: Report) -> str:
    approvers = " ".join(dict.fromkeys(approval["by"] for approval in report["rollout"]["approvals"]))

    def row(one: ReportedDeployment) -> list[object]:
        cells: dict[str, object] = {
            **one,
            "labels": ",".join(f"{key}={value}" for key, value in one["labels"].items()),
            "approved_by": approvers,
            "retained": json.dumps(one["retained"], ensure_ascii=False) if one["retained"] else "",
            "value_changes": ", ".join(map(with_reason, one["value_changes"])),
            "retained_lost": json.dumps(one["retained_lost"], ensure_ascii=False)
            if one["retained_lost"]
            else "",
            "steps": ", ".join(
                f"{'rollback ' * step['rollback']}{step['step']} {step['at']}" for step in one["steps"]
            ),
        }
        return [cells[column] for column in COLUMNS]

    return csv_text(COLUMNS, map(row, report["deployments"]))
