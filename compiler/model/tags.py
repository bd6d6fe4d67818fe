"""Named addresses, with their initial values and retentive slots."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from compiler.model.addresses import LAST_NUMBERS, SLOT_AREAS, Address, DataType
from compiler.model.diagnostics import Place
from compiler.model.status import STATUS_WORDS
from compiler.model.values import Value


@dataclass(frozen=True, slots=True)
class Tag:
    """A retentive tag's value is kept in `slot` (X8, Y9 or Z10), but logic always uses `address`."""

    name: str
    address: Address
    type: DataType
    initial: Value | None = None
    retentive: bool = False
    slot: Address | None = None
    owner: str = ""  # the user function block that it is local to
    description: str = field(default="", compare=False)
    place: Place | None = field(default=None, compare=False)

    @property
    def slot_area(self) -> str:
        if self.address.is_bit:
            return "X8"
        return "Z10" if self.type.size == 4 and self.address.area in ("W4", "P5") else "Y9"


def bare_tag(address: Address) -> Tag:
    """The tag of an address that no project names: a status word, or else the address itself."""
    if address.area == "S3" and (word := STATUS_WORDS.get(address.number)):
        return Tag(word.name, address, word.type)
    return Tag(str(address), address, address.default_type)


def with_slots(tags: Iterable[Tag]) -> tuple[Tag, ...]:
    """Give each retentive tag that has no slot the one after the highest in use, while there is one."""
    result = list(tags)
    following = {
        area: max((tag.slot.number + 1 for tag in result if tag.slot and tag.slot.area == area), default=0)
        for area in SLOT_AREAS
    }
    for index, tag in enumerate(result):
        area = tag.slot_area
        if tag.retentive and tag.slot is None and following[area] <= LAST_NUMBERS[area]:
            result[index] = replace(tag, slot=Address(area, following[area]))
            following[area] += 1
    return tuple(result)
