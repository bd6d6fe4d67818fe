"""Rollouts, and the journal of their deployments."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, false
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_array, json_object, json_or_null, serial, unique_where

OPEN_STATES = ("pending", "deferred", "running")  # of a deployment that holds its unit


class RolloutRow(Row, table=True):
    __tablename__ = "rollouts"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: int = serial()
    kind: str
    revision_id: int | None = Field(default=None, foreign_key="revisions.id", index=True)
    reverts_id: int | None = Field(default=None, foreign_key="rollouts.id", index=True)
    state: str = Field(index=True)
    reason: str = ""
    ending: str | None = None  # the state that it takes once no deployment is running
    targets: list[str] = json_array()
    options: dict[str, Any] = json_object()
    wave: int = 0  # the one under way; 0 before the start
    approved_wave: int = 0
    approvals: list[dict[str, Any]] = json_array()
    idempotency_key: str | None = Field(default=None, unique=True)
    request_digest: str = ""
    created_at: datetime
    created_by: str
    start_at: datetime | None = None
    started_at: datetime | None = None
    ended_at: datetime | None = None
    # Its deployments are being removed a few at a time, so it is no longer shown.
    pruning: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    plan: dict[str, Any] | None = json_or_null()  # its head. None in format 0001
    person: str | None = None  # behind the token `created_by`
    retries_id: int | None = Field(default=None, index=True)  # no foreign key: that one may be pruned first


class PlanRow(Row, table=True):
    """One version of a rollout's plan. Those that a person signed are kept as long as the rollout."""

    __tablename__ = "plans"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: int = serial()
    rollout_id: int = Field(foreign_key="rollouts.id", index=True)
    digest: str
    signed: bool = False
    created_at: datetime
    document: dict[str, Any] = json_object()


class DeploymentRow(Row, table=True):
    __tablename__ = "deployments"
    # The database itself sees to it that two rollouts never hold one unit.
    __table_args__ = (unique_where("deployments_open", "unit_id", f"state IN {OPEN_STATES}"),)

    id: int = serial()
    rollout_id: int = Field(foreign_key="rollouts.id", index=True)
    unit_id: int = Field(foreign_key="units.id", index=True)
    unit: str  # its name, site and labels when the rollout was made
    site: str
    labels: dict[str, str] = json_object()
    model: str | None = None  # None in format 0001
    wave: int
    # Sent instead of a revision.
    wanted_image_id: int | None = Field(default=None, foreign_key="images.id", index=True)
    # Written over Modbus instead, without a stop.
    online_values: list[Any] | None = json_or_null()
    state: str
    reason: str = ""
    planned: dict[str, Any] | None = json_or_null()  # what the plan said of it
    calendar: str | None = None  # the key of its windows in the plan
    needed: float = 0.0  # the seconds that it and its rollback may take
    canary: bool = False
    may_run: bool = True  # False: let in beside others only because it was stopped
    retry_at: datetime | None = None
    expires_at: datetime | None = None
    expired: bool = False

    record: dict[str, Any] | None = Field(default=None, sa_type=JSON)  # None in format 0001
    holds: str | None = None  # which program the unit was left with
    step: str | None = None
    rolling_back: bool = False
    recoveries: int = 0
    steps: list[dict[str, Any]] = json_array()
    image_id: int | None = Field(default=None, foreign_key="images.id", index=True)
    image_sha256: str | None = None
    # What a rollback sends.
    previous_image_id: int | None = Field(default=None, foreign_key="images.id", index=True)
    previous_sha256: str | None = None
    former_mode: str | None = None
    former_faults: list[str] = json_array()
    retained: dict[str, Any] = json_object()
    retained_lost: dict[str, Any] = json_object()  # what each of those read after the download
    value_changes: list[Any] = json_array()
    stay_stopped: bool = False  # a person stopped it
    soaked_in_run: bool = False
    verified: str | None = None
    stopped_at: datetime | None = None  # set while the gateway keeps it from running
    standstill: float = 0.0
    started_at: datetime | None = None
    ended_at: datetime | None = None
