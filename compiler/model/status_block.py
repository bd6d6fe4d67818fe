"""The option that shows the status words as input registers of the unit's Modbus server."""

from compiler.model.addresses import Address
from compiler.model.settings import HasSettings, ServerMapping

# The S3 numbers, one register each. One unbroken run is one server entry and one request, at the
# price of a few numbers that STATUS_WORDS does not define.
STATUS_BLOCK = tuple(range(4, 106))
DEFAULT_START = 9000

_INPUT_REGISTERS = 4


def status_mapping(start: int = DEFAULT_START, port: int = 502) -> ServerMapping:
    return ServerMapping(port, Address("S3", STATUS_BLOCK[0]), _INPUT_REGISTERS, start, len(STATUS_BLOCK))


def is_status_block(mapping: ServerMapping) -> bool:
    return mapping == status_mapping(mapping.start, mapping.port)


def status_block_start(project: HasSettings) -> int | None:
    """The block's first input register, in a project or a decoded CCode."""
    return next((mapping.start for mapping in project.modbus_server if is_status_block(mapping)), None)
