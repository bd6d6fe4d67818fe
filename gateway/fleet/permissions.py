"""The one table of what each role may do."""

from enum import StrEnum

from gateway.roles import Role

__all__ = ["HOLDERS", "Permission", "Role", "fewest_roles", "least_holders", "permissions_of"]


class Permission(StrEnum):
    READ = "read"
    READ_REPORTS = "read_reports"
    READ_DEVICES = "read_devices"  # asks a device for its identity or its log
    READ_AUDIT = "read_audit"  # and who has access
    READ_DRAFTS = "read_drafts"
    PUSH = "push"  # revisions and drafts
    PLAN = "plan"  # dry runs, which touch nothing
    APPROVE = "approve"
    OPERATE = "operate"
    EMERGENCY = "emergency"
    APPLY_FOLDER = "apply_folder"  # each change in it needs its own permission too
    SILENCE = "silence"
    EDIT_PARAMETERS = "edit_parameters"
    REPLACE_UNITS = "replace_units"
    NOTIFICATIONS = "notifications"
    ADMINISTER = "administer"


_ADMINS = (Role.ADMIN,)
_ENGINEERS = (*_ADMINS, Role.ENGINEER)
_OPERATORS = (Role.OPERATOR, *_ENGINEERS)

HOLDERS: dict[Permission, tuple[Role, ...]] = {
    Permission.READ: tuple(Role),
    Permission.READ_REPORTS: tuple(Role),
    Permission.READ_DEVICES: (*_OPERATORS, Role.AUDITOR),
    Permission.READ_AUDIT: (*_ADMINS, Role.AUDITOR),
    Permission.READ_DRAFTS: (*_OPERATORS, Role.PUBLISHER, Role.AUDITOR),
    Permission.PUSH: (*_OPERATORS, Role.PUBLISHER),
    Permission.PLAN: (*_OPERATORS, Role.PUBLISHER),
    Permission.APPROVE: (*_OPERATORS, Role.APPROVER),
    Permission.OPERATE: _OPERATORS,
    Permission.EMERGENCY: _OPERATORS,
    Permission.APPLY_FOLDER: _OPERATORS,
    Permission.SILENCE: _OPERATORS,
    Permission.EDIT_PARAMETERS: _ENGINEERS,
    Permission.REPLACE_UNITS: _ENGINEERS,
    Permission.NOTIFICATIONS: _ADMINS,
    Permission.ADMINISTER: _ADMINS,
}


def permissions_of(*roles: Role) -> list[Permission]:
    return [permission for permission, holders in HOLDERS.items() if any(one in holders for one in roles)]


def fewest_roles(*roles: Role) -> tuple[Role, ...]:
    """Without those that another of them includes, and the one that may do most first."""
    rights = {role: set(permissions_of(role)) for role in Role if role in roles}
    kept = [role for role in rights if not any(rights[role] < other for other in rights.values())]
    return tuple(sorted(kept, key=lambda role: -len(rights[role])))


def least_holders(permission: Permission) -> list[Role]:
    """The roles to ask for, to someone who lacks a permission."""
    rights = {role: set(permissions_of(role)) for role in HOLDERS[permission]}
    return [role for role in rights if not any(other < rights[role] for other in rights.values())]
