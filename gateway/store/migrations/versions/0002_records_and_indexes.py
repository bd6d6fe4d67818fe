"""A deployment's record, a force's end by uptime, an index on every foreign key, and lasting rollout ids."""

import sqlalchemy as sa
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


def upgrade() -> None:
    op.add_column("deployments", sa.Column("record", sa.JSON(), nullable=True))
    op.add_column("deployments", sa.Column("holds", sa.String(), nullable=True))
    op.add_column("forces", sa.Column("ends_boot", sa.String(), nullable=True))
    op.add_column("forces", sa.Column("ends_uptime", sa.Float(), nullable=True))
    if op.get_bind().dialect.name == "sqlite":
        with op.batch_alter_table("rollouts", recreate="always", table_kwargs={"sqlite_autoincrement": True}):
            pass
    for table, columns in _INDEXED.items():
        for column in columns:
            op.create_index(f"ix_{table}_{column}", table, [column])
