"""Names for the shell to complete, asked of the running gateway."""

from collections.abc import Callable

from gateway.errors import GatewayError


def names_in(path: str) -> Callable[[str], list[str]]:
    """For an argument's `autocompletion`. Without a gateway it offers nothing, and says nothing."""

    def complete(incomplete: str) -> list[str]:
        from gateway.cli.client import connect

        try:
            items = connect(patience=2).all(path)
        except GatewayError:
            return []
        return [item["name"] for item in items if item["name"].startswith(incomplete)]

    return complete
