"""Who is acting, and what they may touch."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.errors import Forbidden
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit_config import UnitConfig


class Role(StrEnum):
    """Each may do all that those before it may."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    ADMIN = "admin"


_RANKS = {role: rank for rank, role in enumerate(Role)}


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: Role
    selector: str | None = None  # the only units that exist for this actor
    origin: str = "local"

    def has(self, role: Role) -> bool:
        return _RANKS[self.role] >= _RANKS[role]

    def require(self, role: Role, what: str = "this") -> None:
        if not self.has(role):
            raise Forbidden(f"{what} needs the {role} role, and the token {self.name} has {self.role}")

    def require_whole_fleet(self, what: str = "this") -> None:
        if self.selector:
            raise Forbidden(f"{what} concerns the whole fleet, and {self.name} is limited to {self.selector}")

    def sees(self, unit: UnitConfig) -> bool:
        return self.selector is None or parse_selector(self.selector).matches(unit)


# The gateway acting by itself. No token can have this name, as names cannot hold a bracket.
GATEWAY = Actor("(gateway)", Role.ADMIN)
