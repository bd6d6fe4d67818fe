"""Every table. Importing this package registers them all."""

from sqlmodel import SQLModel

from gateway.store.tables import (
    access,
    console,
    events,
    history,
    outputs,
    projects,
    rollouts,
    sites,
    takeover,
    timing,
    units,
)

__all__ = [
    "access",
    "console",
    "events",
    "history",
    "metadata",
    "outputs",
    "projects",
    "rollouts",
    "sites",
    "takeover",
    "timing",
    "units",
]

metadata = SQLModel.metadata
