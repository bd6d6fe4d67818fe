"""Every table. Importing this package registers them all."""

from sqlmodel import SQLModel

from gateway.store.tables import (
    access,
    alerts,
    console,
    events,
    history,
    operating,
    outputs,
    parameters,
    projects,
    record,
    rollouts,
    sites,
    timing,
    units,
)

__all__ = [
    "access",
    "alerts",
    "console",
    "events",
    "history",
    "metadata",
    "operating",
    "outputs",
    "parameters",
    "projects",
    "record",
    "rollouts",
    "sites",
    "timing",
    "units",
]

metadata = SQLModel.metadata
