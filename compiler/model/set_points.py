"""Set points: the tags that start with a parameter's value, and that the program never changes."""

from dataclasses import replace

from compiler.model.addresses import Address, DataType
from compiler.model.instructions import PACKED_FLAGS
from compiler.model.project import Parameter, Project, Setting
from compiler.model.rows import operations
from compiler.model.settings import READ_FUNCTIONS, ServerMapping, cells_moved
from compiler.model.tags import Tag

COILS, HOLDING_REGISTERS = 1, 3
FIRST_ONLINE = 8000  # the first coil and the first holding register that the compiler gives out

_Bits = range  # of the unit's memory


def _bits(address: Address, kind: DataType, cells: int = 1) -> _Bits:
    byte, bit = address.location
    width = 1 if bit is not None else 8 * max(kind.size, address.bank.stride)
    return range(8 * byte + (bit or 0), 8 * byte + (bit or 0) + width * cells)


def _written(project: Project) -> list[_Bits]:
    spans = [
        _bits(address, kind, PACKED_FLAGS if operation.instruction.name == "UNPACK" else 1)
        for block in project.blocks
        for operation in operations(block.rows)
        for address, kind in operation.writes()
    ]
    for request in (*project.modbus_rtu, *project.modbus_client):
        if request.function in READ_FUNCTIONS:
            first = request.address
            spans.append(_bits(first, first.default_type, cells_moved(first, request.length)))
    for topic in project.mqtt_client.subscribe if project.mqtt_client else ():
        spans += (_bits(address, project.tag_at(address).type) for _, address in topic.values)
    return spans


def tags_of(project: Project, parameter: Parameter) -> list[Tag]:
    """Those that start with its value."""
    return [project.tags[one.index] for one in parameter.targets if one.setting is Setting.INITIAL]


def set_points(project: Project) -> dict[Tag, Parameter]:
    """No rung, Modbus request or MQTT topic writes these, so each should always read its parameter."""
    if set_points not in project.built:
        found = {tag: parameter for parameter in project.parameters for tag in tags_of(project, parameter)}
        written = _written(project) if found else []

        def is_constant(tag: Tag) -> bool:
            own = _bits(tag.address, tag.type)
            changes = any(span.start < own.stop and own.start < span.stop for span in written)
            return not changes and tag.address.area not in ("I1", "S3")

        project.built[set_points] = {tag: one for tag, one in found.items() if is_constant(tag)}
    constant: dict[Tag, Parameter] = project.built[set_points]
    return constant


def writable_mapping(project: Project, tag: Tag) -> ServerMapping | None:
    """The entry of the Modbus server through which the whole tag can be written."""
    own = _bits(tag.address, tag.type)
    for entry in project.modbus_server:
        if entry.table == (COILS if tag.address.is_bit else HOLDING_REGISTERS):
            start = _bits(entry.address, DataType.WORD).start
            if start <= own.start and own.stop <= start + entry.length * (1 if tag.address.is_bit else 16):
                return entry
    return None


def with_online_mappings(project: Project) -> Project:
    """Gives each tag of an online parameter an entry in the Modbus server, unless it has one."""
    for parameter in project.parameters:
        for tag in tags_of(project, parameter) if parameter.online else ():
            if writable_mapping(project, tag):
                continue
            server = project.modbus_server
            table, length = (
                (COILS, 1) if tag.address.is_bit else (HOLDING_REGISTERS, max(tag.type.size // 2, 1))
            )
            start = FIRST_ONLINE
            for other in sorted(server, key=lambda entry: entry.start):
                if (
                    other.table == table
                    and other.start < start + length
                    and start < other.start + other.length
                ):
                    start = other.start + other.length
            port = server[0].port if server else 502
            entry = ServerMapping(port, tag.address, table, start, length, parameter.place)
            project = replace(project, settings=replace(project.settings, modbus_server=(*server, entry)))
    return project
