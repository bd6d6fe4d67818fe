"""Who is acting, and what they may touch."""

from dataclasses import dataclass
from typing import Any

from gateway.errors import Forbidden
from gateway.fleet.permissions import HOLDERS, Permission, Role, least_holders, permissions_of
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit_config import UnitConfig

__all__ = ["GATEWAY", "Actor", "Permission", "Role"]


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: Role
    selector: str | None = None  # the only units that exist for this actor
    origin: str = "local"
    more_roles: tuple[Role, ...] = ()
    person: str = ""  # whose token it is; `name`, if nobody has said. The four-eyes rule compares these

    def __post_init__(self) -> None:
        object.__setattr__(self, "person", self.person or self.name)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Actor":
        """The reverse of `asdict`."""
        more = tuple(map(Role, fields.get("more_roles", ())))
        return cls(**{**fields, "role": Role(fields["role"]), "more_roles": more})

    @property
    def roles(self) -> tuple[Role, ...]:
        return (self.role, *self.more_roles)

    def is_person(self, person: str) -> bool:
        return self.person.casefold() == person.casefold()

    def may(self, permission: Permission) -> bool:
        return any(role in HOLDERS[permission] for role in self.roles)

    def has(self, role: Role) -> bool:
        """Whether it may do all that this role may."""
        return all(map(self.may, permissions_of(role)))

    def require(self, role: Role | Permission, what: str = "this") -> None:
        if not (self.has(role) if isinstance(role, Role) else self.may(role)):
            needed = role if isinstance(role, Role) else " or ".join(least_holders(role))
            held = " and ".join(self.roles)
            raise Forbidden(f"{what} needs the {needed} role, and the token {self.name} has {held}")

    def require_whole_fleet(self, what: str = "this") -> None:
        if self.selector:
            raise Forbidden(f"{what} concerns the whole fleet, and {self.name} is limited to {self.selector}")

    def sees(self, unit: UnitConfig) -> bool:
        return self.selector is None or parse_selector(self.selector).matches(unit)


# The gateway acting by itself. No token can have this name, as names cannot hold a bracket.
GATEWAY = Actor("(gateway)", Role.ADMIN)
