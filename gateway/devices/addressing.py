"""Which addresses the gateway may contact, and how a host name becomes one."""

import asyncio
import encodings.idna  # noqa: F401  (a socket would import it at first use, while a machine stands)
import socket
from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from gateway.devices.protocols import Guards, Unreachable
from gateway.errors import Forbidden, Invalid

LOOKUP_TIMEOUT = 5.0


class AllowList:
    """The networks that units may be in. An empty list sets no bound."""

    def __init__(self, cidrs: Iterable[str] = ()) -> None:
        self.networks = tuple(_network(cidr) for cidr in cidrs)

    def check(self, ip: str) -> None:
        """Raise Forbidden unless this IP address is allowed."""
        if self.networks and not self._holds(ip):
            allowed = ", ".join(map(str, self.networks))
            raise Forbidden(
                f"{ip} is outside the networks that the gateway may contact ({allowed}). "
                "Correct the address, or add its network to the allow-list in the settings"
            )

    def _holds(self, ip: str) -> bool:
        try:
            address = ip_address(ip)
        except ValueError:
            return False
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return any(address in network for network in self.networks)


def _network(cidr: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(str(cidr).strip(), strict=False)
    except ValueError:
        raise Invalid(f"allow-list: {cidr!r} is not a network. Write it like 192.168.15.0/24") from None


async def resolve(host: str, guards: Guards) -> str:
    """The checked IP address of a host. Connect to it and not to the name, which may resolve anew."""
    try:
        ip = str(ip_address(host))
    except ValueError:
        ip = await _look_up(host)
    guards.before_contact(ip)
    return ip


async def _look_up(host: str) -> str:
    try:
        async with asyncio.timeout(LOOKUP_TIMEOUT):
            found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise Unreachable(f"{host}: the name does not resolve. Check it, or use the IP address") from None
    # PLCs speak IPv4, and "localhost" often lists ::1 first.
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])
