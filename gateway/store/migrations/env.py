"""Alembic runs this on the connection that `gateway.store.schema` hands it."""

from alembic import context

from gateway.store.tables import metadata

# Batch mode lets a migration change a column on SQLite too.
context.configure(context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
with context.begin_transaction():
    context.run_migrations()
