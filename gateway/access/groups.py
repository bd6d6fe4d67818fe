"""From a person's groups at the identity provider to their roles."""

from collections.abc import Collection, Sequence

from gateway.fleet.permissions import Role, fewest_roles, permissions_of
from gateway.fleet.selectors import limit_of
from gateway.settings.oidc import Group

Grants = dict[str | None, tuple[Role, ...]]  # by selector; None is the whole fleet


def grants_of(mapping: Sequence[Group], member_of: Collection[str]) -> Grants:
    """The one that allows most comes first. A role never spreads past the selector that it came with."""
    given: dict[str | None, list[Role]] = {None: []}
    for group in mapping:
        if group.name in member_of:
            given.setdefault(limit_of(group.selector), []).extend(group.roles)
    everywhere = fewest_roles(*given[None])
    grants = {selector: fewest_roles(*roles, *everywhere) for selector, roles in given.items() if roles}
    distinct = [
        (selector, roles) for selector, roles in grants.items() if not selector or roles != everywhere
    ]
    return dict(sorted(distinct, key=lambda grant: -len(permissions_of(*grant[1]))))
