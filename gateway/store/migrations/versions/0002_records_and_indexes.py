"""A deployment's record, an index on every foreign key, and guards against wrong clocks and reused ids."""

import sqlalchemy as sa
import sqlmodel
from alembic import op

revision = "0002"
down_revision = "0001"

_INDEXED = {
    "archives": ["file"],
    "deployments": ["image_id", "previous_image_id", "wanted_image_id"],
    "images": ["ccode", "mcode", "mqtt", "revision_id"],
    "revisions": ["source"],
    "rollouts": ["reverts_id", "revision_id"],
    "unit_programs": ["baseline_id"],
}


def _parameters() -> None:
    for table, column in (
        ("images", "parameters"),
        ("images", "defaults"),
        ("images", "carried"),
        ("unit_programs", "held_values"),
        ("deployments", "online_values"),
    ):
        op.add_column(table, sa.Column(column, sa.JSON(), nullable=True))
    op.add_column("deployments", sa.Column("retained_lost", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("deployments", sa.Column("value_changes", sa.JSON(), nullable=False, server_default="[]"))
    op.create_table(
        "value_edits",
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), primary_key=True),
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("edited_by", sa.String(), nullable=False),
        sa.Column("edited_at", sqlmodel.UTCDateTime(), nullable=False),
    )
    op.create_table(
        "retained_snapshots",
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), primary_key=True),
        sa.Column("taken_at", sqlmodel.UTCDateTime(), nullable=False),
        sa.Column("tags", sa.JSON(), nullable=False),
    )
    op.create_table(
        "retained_changes",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), nullable=False),
        sa.Column("taken_at", sqlmodel.UTCDateTime(), nullable=False),
        sa.Column("cause", sa.String(), nullable=False),
        sa.Column("tags", sa.JSON(), nullable=False),
    )
    op.create_index("retained_changes_unit", "retained_changes", ["unit_id", "id"])


def _revisions_and_assignments() -> None:
    op.add_column("deployments", sa.Column("model", sa.String(), nullable=True))
    op.add_column("units", sa.Column("former_addresses", sa.JSON(), nullable=True))
    op.add_column("revisions", sa.Column("other_models", sa.JSON(), nullable=True))
    for name in ("person", "git_commit", "withdrawn_by", "withdrawn_reason"):
        op.add_column("revisions", sa.Column(name, sa.String(), nullable=True))
    op.add_column("revisions", sa.Column("git_clean", sa.Boolean(), nullable=True))
    op.add_column("revisions", sa.Column("withdrawn_at", sqlmodel.UTCDateTime(), nullable=True))
    op.add_column("revisions", sa.Column("adopted", sa.Boolean(), nullable=False, server_default=sa.false()))
    # Format 0001 has only the note that adoption wrote.
    op.execute("UPDATE revisions SET adopted = true WHERE substr(note, 1, 15) = 'the archive of '")
    op.create_table(
        "assignments",
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), primary_key=True),
        sa.Column("revision_id", sa.Integer(), sa.ForeignKey("revisions.id"), nullable=False, index=True),
        sa.Column("options", sa.JSON(), nullable=False),
    )


def _add_people() -> None:
    for name in ("more_roles", "groups"):
        op.add_column("tokens", sa.Column(name, sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("tokens", sa.Column("signed_in", sa.Boolean(), nullable=False, server_default=sa.false()))
    for table in ("tokens", "schedules"):
        op.add_column(table, sa.Column("person", sa.String(), nullable=True))
    op.create_table(
        "people",
        sa.Column("key", sa.String(), primary_key=True),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("subject", sa.String(), nullable=True, unique=True),
        sa.Column("groups", sa.JSON(), nullable=False),
        sa.Column("signed_in_at", sqlmodel.UTCDateTime(), nullable=True),
        sa.Column("revoked_at", sqlmodel.UTCDateTime(), nullable=True),
    )


def _plans() -> None:
    for table, column, kind in (
        ("rollouts", "plan", sa.JSON()),
        ("rollouts", "person", sa.String()),
        ("rollouts", "retries_id", sa.Integer()),
        ("deployments", "planned", sa.JSON()),
        ("deployments", "calendar", sa.String()),
        ("alarms", "raised_by", sa.String()),
    ):
        op.add_column(table, sa.Column(column, kind, nullable=True))
    op.create_index("ix_rollouts_retries_id", "rollouts", ["retries_id"])
    op.create_table(
        "plans",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("rollout_id", sa.Integer(), sa.ForeignKey("rollouts.id"), nullable=False, index=True),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("signed", sa.Boolean(), nullable=False),
        sa.Column("created_at", sqlmodel.UTCDateTime(), nullable=False),
        sa.Column("document", sa.JSON(), nullable=False),
        sqlite_autoincrement=True,
    )


def _devices() -> None:
    op.create_table(
        "devices",
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), primary_key=True),
        sa.Column("program_id", sa.String(), nullable=True),
        sa.Column("found_id", sa.String(), nullable=True),
        sa.Column("bookmarks", sa.JSON(), nullable=False),
    )


def _record() -> None:
    key, time = sa.BigInteger().with_variant(sa.Integer(), "sqlite"), sqlmodel.UTCDateTime()
    op.add_column("audit", sa.Column("unit_id", sa.Integer(), nullable=True))
    op.create_index("ix_audit_unit_id", "audit", ["unit_id"])
    op.create_table(
        "changes",
        sa.Column("id", key, primary_key=True),
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), nullable=False, index=True),
        sa.Column("time", time, nullable=False, index=True),
        sa.Column("rollout", sa.BigInteger(), nullable=True),
        sa.Column("entry", sa.Integer(), nullable=True, index=True),
        sa.Column("document", sa.String(), nullable=False),
    )
    texts = ("project", "source_sha256", "image_sha256", "mac", "firmware")
    op.create_table(
        "holdings",
        sa.Column("id", key, primary_key=True),
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), nullable=False),
        *(sa.Column(name, time, nullable=False) for name in ("time", "since")),
        *(sa.Column(name, sa.String(), nullable=False) for name in ("state", "reason")),
        *(sa.Column(name, sa.String(), nullable=True) for name in texts),
        sa.Column("unseen", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=True),
        sa.Column("parameters", sa.JSON(), nullable=True),
        sqlite_autoincrement=True,
    )
    op.create_index("holdings_unit", "holdings", ["unit_id", "id", "time"])
    op.create_table(
        "record_backlog",
        sa.Column("last_entry", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("last_event", sa.BigInteger(), nullable=False),
        sa.Column("done_unit", sa.Integer(), nullable=False),
    )
    op.execute(
        "INSERT INTO record_backlog SELECT (SELECT coalesce(max(id), 0) FROM audit),"
        " (SELECT coalesce(max(id), 0) FROM events), 0 FROM units LIMIT 1"
    )


def _alerts() -> None:
    op.add_column("alarms", sa.Column("held_back", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("alarms", sa.Column("unsilenced_at", sqlmodel.UTCDateTime(), nullable=True))
    op.add_column("alarms", sa.Column("escalated", sa.JSON(), nullable=False, server_default="[]"))
    op.create_table(
        "silences",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("target", sa.String(), nullable=True),
        sa.Column("code", sa.String(), nullable=True),
        sa.Column("alarm_id", sa.BigInteger(), nullable=True),
        sa.Column("unit_id", sa.Integer(), nullable=True),
        sa.Column("selector", sa.String(), nullable=True),
        sa.Column("note", sa.String(), nullable=False),
        sa.Column("created_at", sqlmodel.UTCDateTime(), nullable=False),
        sa.Column("created_by", sa.String(), nullable=False),
        sa.Column("ends_at", sqlmodel.UTCDateTime(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "should_run",
        sa.Column("unit_id", sa.Integer(), sa.ForeignKey("units.id"), primary_key=True),
        sa.Column("stopped_until", sqlmodel.UTCDateTime(), nullable=True),
        sa.Column("stopped_by", sa.String(), nullable=False),
    )


def _drafts() -> None:
    texts = ("project", "origin", "notice", "version", "created_by", "updated_by")
    op.create_table(
        "drafts",
        sa.Column("id", sa.String(), primary_key=True),
        *(sa.Column(name, sa.String(), nullable=False) for name in texts),
        sa.Column("base", sa.Integer(), nullable=True),
        sa.Column("source", sa.LargeBinary(), nullable=False),
        sa.Column("selector", sa.String(), nullable=True),
        sa.Column("updated_at", sqlmodel.UTCDateTime(), nullable=False),
        sa.Column("editors", sa.JSON(), nullable=True),
    )
    op.add_column("revisions", sa.Column("editors", sa.JSON(), nullable=True))


def upgrade() -> None:
    _drafts()
    _alerts()
    _devices()
    _revisions_and_assignments()
    _parameters()
    _add_people()
    _plans()
    _record()
    op.add_column("deployments", sa.Column("record", sa.JSON(), nullable=True))
    op.add_column("deployments", sa.Column("holds", sa.String(), nullable=True))
    op.add_column("unit_programs", sa.Column("left_stopped", sa.String(), nullable=True))
    op.add_column("forces", sa.Column("ends_boot", sa.String(), nullable=True))
    op.add_column("forces", sa.Column("ends_uptime", sa.Float(), nullable=True))
    op.add_column("rollouts", sa.Column("pruning", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "floors",
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("number", sa.Integer(), nullable=False),
    )
    op.create_table(
        "clocks",
        sa.Column("site", sa.String(), primary_key=True),
        sa.Column("wall", sqlmodel.UTCDateTime(), nullable=False),
        sa.Column("boot", sa.String(), nullable=False),
        sa.Column("uptime", sa.Float(), nullable=False),
        sa.Column("jumped", sa.Float(), nullable=False),
        sa.Column("wait", sa.Float(), nullable=False),
    )
    op.drop_index("spans_unit", "spans")
    op.create_index("spans_unit", "spans", ["unit_id", "ended_at", "started_at", "state"])
    # The first start of this release may itself have a wrong clock.
    op.execute("INSERT INTO clocks SELECT site, time, '', 0, 0, 0 FROM events ORDER BY id DESC LIMIT 1")
    if op.get_bind().dialect.name == "sqlite":
        with op.batch_alter_table("rollouts", recreate="always", table_kwargs={"sqlite_autoincrement": True}):
            pass
    for table, columns in _INDEXED.items():
        for column in columns:
            op.create_index(f"ix_{table}_{column}", table, [column])
