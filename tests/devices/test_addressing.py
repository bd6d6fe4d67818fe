import asyncio
import socket

import pytest

from gateway.devices.addressing import AllowList, resolve
from gateway.devices.protocols import Guards, Unreachable
from gateway.errors import Forbidden, Invalid


@pytest.fixture
async def names(monkeypatch):
    """A name service of our own, so that no look-up leaves the test."""
    known = {"press-07": [(socket.AF_INET6, "::1"), (socket.AF_INET, "127.0.0.7")]}

    async def getaddrinfo(host, port, **_):
        if host not in known:
            raise socket.gaierror
        return [(family, socket.SOCK_STREAM, 6, "", (ip, 0)) for family, ip in known[host]]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", getaddrinfo)


@pytest.mark.parametrize(
    ("ip", "allowed"),
    [("127.0.1.9", True), ("::ffff:127.0.1.9", True), ("127.0.2.9", False), ("::1", False), ("press", False)],
)
def test_allow_list_admits_only_its_networks(ip, allowed):
    bounded = AllowList([" 127.0.1.60/24 "])
    AllowList().check(ip)
    if allowed:
        bounded.check(ip)
    else:
        with pytest.raises(Forbidden, match=r"outside .*127\.0\.1\.0/24"):
            bounded.check(ip)


def test_misspelt_network_is_refused():
    with pytest.raises(Invalid, match=r"'127\.0\.1/33' is not a network"):
        AllowList(["127.0.1/33"])


@pytest.mark.usefixtures("names")
async def test_name_is_checked_by_its_ipv4_address():
    assert await resolve("press-07", Guards(AllowList(["127.0.0.7"]).check)) == "127.0.0.7"
    with pytest.raises(Forbidden):
        await resolve("press-07", Guards(AllowList(["127.0.0.8"]).check))


@pytest.mark.usefixtures("names")
async def test_unknown_name_is_unreachable():
    with pytest.raises(Unreachable, match="press-08: the name does not resolve"):
        await resolve("press-08", Guards())
