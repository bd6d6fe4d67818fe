"""Which image of a project a unit holds, and how far that is proven."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from compiler.codes.image import Image, build_image, flip_toggle, readdress
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Network, Project
from compiler.model.values import Value
from compiler.readers.source import Source
from gateway.devices.protocols import Verified
from gateway.devices.xm.transports import make_transport
from gateway.errors import Conflict
from gateway.fleet.unit import Unit

_HOT_FIX = (
    "it matches only with the checksum's other toggle bit. The vendor's tool flips that bit after a change "
    "that leaves the XOR as it was, such as reordered rungs, so this may be a hot fix"
)
_MATCHES_ANYTHING = "the unit also confirms a checksum that it cannot hold, so its word proves little"


@dataclass(slots=True)
class Match:
    image: Image
    verified: Verified
    doubts: list[str] = field(default_factory=list)  # each needs a person's word


def candidates(
    project: Project,
    unit: Unit,
    reported: Network,
    secrets: Mapping[str, str] | None = None,
    instead: Mapping[str, Value] | None = None,
) -> list[Image]:
    """As the vendor's tool would have built it: with the source's network values, then with the unit's."""
    config = unit.config
    own = build_image(
        project,
        dialect=config.dialect,
        binary=config.binary,
        parameters={**config.parameters, **(instead or {})},
        unit=unit.name,
        secrets=secrets or {},
    )
    dhcp = project.network.dhcp if config.dhcp is None else config.dhcp
    moved = readdress(own, replace(reported, dhcp=dhcp))
    # Where no checksum tells them apart, the unit's own values are the likelier.
    return [moved] if moved.checksum == own.checksum else [own, moved]


async def find_match(unit: Unit, images: list[Image]) -> Match | None:
    client = unit.require_client()
    if unit.config.transport == "modbus":
        transport = make_transport("modbus", client)
        for image in (*images, *map(flip_toggle, images)):
            if await transport.holds(image):
                return Match(image, Verified.READ_BACK)
        return None
    if images[0].checksum is None:
        raise Conflict(
            f"the {unit.config.dialect} dialect has no program checksum, so nothing can prove what it holds. "
            "Its first rollout needs --allow-no-rollback"
        )

    async def confirms(image: Image) -> bool:
        return (await client.login(image.checksum or 0)).program_matches

    moved = images[-1]
    for image in images:
        if not await confirms(image):
            continue
        if await confirms(flip_toggle(image)):
            return Match(image, Verified.CHECKSUM, [_MATCHES_ANYTHING])
        # Two addresses can differ by just the toggle's bit. A static unit holds the one that it reports.
        if image.checksum == flip_toggle(moved).checksum and not image.network.dhcp:
            return Match(flip_toggle(moved), Verified.CHECKSUM, [_HOT_FIX])
        return Match(image, Verified.CHECKSUM)
    for image in map(flip_toggle, images):
        if await confirms(image):
            return Match(image, Verified.CHECKSUM, [_HOT_FIX])
    return None


def departure_from_tool(source: Source) -> str:
    """Where the vendor's tool would build this source otherwise, if anywhere."""
    try:
        warnings = load(source).warnings
    except CompileError as error:  # a stored revision need not pass today's checks
        warnings = error.warnings
    found = next((one for one in warnings if one.code in ("tool-differs", "repeated-call")), None)
    if found is None:
        return ""
    return (
        f"the vendor's tool compiles this source to another program ({found}). "
        "If the tool loaded this unit, adopt it from the tool's compiled files"
    )


def same_program(one: Image, other: Image) -> bool:
    """Apart from the network values and the checksum."""
    return readdress(one, other.network).content_digest == readdress(other, other.network).content_digest
