"""The process's file-descriptor limit. Every unit keeps a socket open."""

import resource

from gateway.errors import GatewayError


def raise_file_limit(needed: int) -> None:
    """Raise the soft limit to the hard one, and say what to set if even that is too low."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = max(soft, needed) if hard == resource.RLIM_INFINITY else hard
    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    if allowed < needed:
        raise GatewayError(
            f"{needed} open files are needed but only {allowed} are allowed. "
            f"Set LimitNOFILE={needed} in the service, or raise `ulimit -Hn`"
        )
