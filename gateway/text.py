"""Values as people type them, for cells, tables and messages."""


def as_typed(value: object) -> str:
    """None is blank, and a switch is `true` or `false`. Callers choose how to round a float."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)
