"""Where an XM address shows in a program's Modbus server table."""

from collections.abc import Sequence

from compiler.model.addresses import Address, DataType
from compiler.model.settings import ServerMapping
from compiler.model.status_block import is_status_block
from gateway.devices.modbus.reading.locations import LOW_BYTE_BOOL, Location, Table, WordOrder

_TYPES = {
    DataType.BOOL: "bool",
    DataType.BYTE: "uint8",
    DataType.WORD: "uint16",
    DataType.INT: "int16",
    DataType.DWORD: "uint32",
    DataType.UDINT: "uint32",
    DataType.DINT: "int32",
    DataType.REAL: "float32",
}
_WORD_ORDER = WordOrder.CDAB  # as in the unit's memory; unconfirmed on the wire


class ServerMap:
    """The mappings that are served on one port."""

    def __init__(self, table: Sequence[ServerMapping], port: int) -> None:
        # The status block goes first, so that the status stays one request.
        ranked = sorted(table, key=lambda mapping: not is_status_block(mapping))
        if ranked and all(mapping.port != port for mapping in ranked):
            port = ranked[0].port  # behind NAT, the unit knows its port by another number
        self._mappings = [mapping for mapping in ranked if mapping.port == port]

    @property
    def first(self) -> Location | None:
        return next((Location(Table(m.table), m.start, "bool") for m in self._mappings), None)

    @property
    def holes(self) -> tuple[tuple[Table, int], ...]:
        """The first address of each run that no mapping covers."""
        spans = [(Table(m.table), range(m.start, m.start + m.length)) for m in self._mappings]
        return tuple(
            (table, span.stop)
            for table, span in spans
            if not any(table is other and span.stop in covered for other, covered in spans)
        )

    def locate(self, address: Address, type: DataType) -> Location:
        """Raises ValueError."""
        if type not in _TYPES:
            raise ValueError(f"{address} is a {type}, which Modbus mappings do not carry whole")
        for mapping in self._mappings:
            if location := self._within(mapping, address, type):
                return location
        raise ValueError(f"the program's Modbus server table does not map {address}")

    def _within(self, mapping: ServerMapping, address: Address, type: DataType) -> Location | None:
        table = Table(mapping.table)
        (first_byte, first_bit), (byte, bit) = mapping.address.location, address.location
        bits = 8 * (byte - first_byte) + (bit or 0) - (first_bit or 0)
        if table.holds_bits:
            # A BOOL that has a word to itself takes one coil.
            index, rest = divmod(bits, 1 if mapping.address.is_bit else 16)
            fits = type is DataType.BOOL and address.is_bit == mapping.address.is_bit and not rest
            location = Location(table, mapping.start + index, "bool")
        else:
            index, rest = divmod(bits, 16)
            fits = not mapping.address.is_bit and (address.is_bit or not rest)
            order = _WORD_ORDER if type.size == 4 else WordOrder.ABCD
            kind = LOW_BYTE_BOOL if type is DataType.BOOL and not address.is_bit else _TYPES[type]
            location = Location(table, mapping.start + index, kind, rest if address.is_bit else None, order)
        return location if fits and 0 <= index <= mapping.length - location.count else None
