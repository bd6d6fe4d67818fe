"""The names of the roles, which the settings use too. gateway/fleet/permissions.py says what each may do."""

from enum import StrEnum


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ADMIN = "admin"
    PUBLISHER = "publisher"
    APPROVER = "approver"
    ENGINEER = "engineer"
    AUDITOR = "auditor"
