"""The one way to say that an optional part of the gateway is not installed."""


def needs_extra(what: str, extra: str) -> str:
    # Never the bare package name: pip could fetch a stranger's package of that name.
    return (
        f"{what} needs the extra `{extra}`. Install xm-gateway again with it: pip install '.[{extra}]' in "
        f"the project's folder, or add [{extra}] to the name of its wheel"
    )
