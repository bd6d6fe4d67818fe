"""From a name or an address in a condition to the point that an XM unit is asked for."""

from compiler.model.addresses import parse_address
from compiler.model.project import Project
from compiler.model.status import STATUS_ADDRESSES, STATUS_WORDS
from compiler.model.tags import Tag, bare_tag
from gateway.devices.protocols import Point
from gateway.devices.xm.points import item_at
from gateway.devices.xm.status import SCAN_TIME

# Names that need no program: the status words, and the logic scan time in milliseconds.
_STATUS_NAMES = {**STATUS_ADDRESSES, "scan_time": STATUS_WORDS[SCAN_TIME].address}
FLAG_MEANINGS = {"S3:016": "integer overflow", "S3:017": "floating-point overflow"}


def point_at(text: str, project: Project | None) -> Point:
    """`W4:010`, or `W4:010:INT`. Raises ValueError or Invalid."""
    area, number, *kind = text.split(":")
    address = parse_address(f"{area}:{number}")
    return _point(project.tag_at(address) if project else bare_tag(address), *kind)


def point_named(name: str, project: Project | None) -> Point:
    """Raises ValueError or Invalid."""
    if project and (tag := project.find_tag(name)):
        return _point(tag)
    if address := _STATUS_NAMES.get(name.casefold()):
        return _point(bare_tag(address))
    if project is None:
        raise ValueError(f"the unit's program is not known, so {name} means nothing. Use an address")
    raise ValueError(f"{project.name} has no tag {name}")


def _point(tag: Tag, kind: str | None = None) -> Point:
    item = item_at(str(tag.address), kind or tag.type)
    return Point(str(item.address), item.type.value)
