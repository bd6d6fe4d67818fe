"""CCode, the configuration: settings and tags to bytes and back. xmps1000 uses the srs layout."""

from collections.abc import Sequence

from compiler.codes.ccode import current, srs
from compiler.codes.ccode.sections import NAME, NETWORK_VALUES, CCode, network_from, network_values
from compiler.codes.mcode import require_form
from compiler.codes.stream import LINE_END, Reader, as_lines, is_packed, xor_of
from compiler.model.settings import Dialect, Network, Settings
from compiler.model.tags import Tag

__all__ = ["NAME", "CCode", "decode_ccode", "encode_ccode", "is_ccode", "network_in", "with_network"]

# Where the values of the network and of the new network start: all before them has a fixed size.
_CURRENT_LINES, _SRS_LINES, _SRS_BYTES = (13, 28), (11, 26), (15, 32)
_PACKED_TAIL = 3  # the CRC and the end mark


def encode_ccode(
    settings: Settings,
    tags: Sequence[Tag] = (),
    dialect: Dialect = Dialect.CURRENT,
    binary: bool = False,
    other_terms: int = 0,
) -> bytes:
    """`other_terms` is what the checksum takes from outside CCode: M xor Q xor T."""
    require_form(dialect, binary)
    if dialect is Dialect.CURRENT:
        return as_lines(current.ccode_values(settings, tags, other_terms))
    return srs.ccode_bytes(settings, tags, binary)


def is_ccode(data: bytes) -> bool:
    """Tells CCode from MCode by how it starts."""
    first = data[:40].split()
    return data.startswith(b"#") or first[:1] == [b"35"] or first[:2] == [b"36", b"8545"]


def decode_ccode(data: bytes, name: str = NAME) -> CCode:
    reader = Reader(data, name)
    layout = srs if reader.packed or reader.peek() == srs.START else current
    decoded: CCode = layout.read_ccode(reader)
    reader.finish()
    return decoded


def _starts(lines: Sequence[bytes]) -> tuple[int, int]:
    return _CURRENT_LINES if int(lines[0]) == current.START else _SRS_LINES


def network_in(data: bytes) -> Network:
    """Of a valid file, without decoding the rest."""
    if is_packed(data):
        return network_from(data[_SRS_BYTES[0] :])
    lines = data.split(None, _CURRENT_LINES[1])
    start = _starts(lines)[0]
    return network_from([int(line) for line in lines[start : start + NETWORK_VALUES]])


def with_network(data: bytes, network: Network) -> bytes:
    """A valid file for a unit that keeps these values. Nothing else changes but the checksum or CRC."""
    own, new = network_values(network), [0] * NETWORK_VALUES
    if is_packed(data):
        body = bytearray(data[:-_PACKED_TAIL])
        for start, values in zip(_SRS_BYTES, (own, new), strict=True):
            body[start : start + NETWORK_VALUES] = values
        return srs.sealed(bytes(body), binary=True)
    lines = data.split()
    starts = _starts(lines)
    if starts is _CURRENT_LINES:
        new[0] = own[0]
    change = 0
    for start, values in zip(starts, (own, new), strict=True):
        change ^= xor_of(map(int, lines[start : start + NETWORK_VALUES])) ^ xor_of(values)
        lines[start : start + NETWORK_VALUES] = [b"%d" % value for value in values]
    if starts is _SRS_LINES:
        return srs.sealed(LINE_END.join(lines[:-2]) + LINE_END, binary=False)
    return with_checksum(LINE_END.join(lines) + LINE_END, int(lines[current.CHECKSUM_INDEX]) ^ change)


def checksum_in(data: bytes) -> int:
    """Of a valid file in the current dialect."""
    return int(data.split(None, current.CHECKSUM_INDEX + 1)[current.CHECKSUM_INDEX])


def with_checksum(data: bytes, checksum: int) -> bytes:
    start, marker, _, rest = data.split(None, current.CHECKSUM_INDEX + 1)
    return LINE_END.join((start, marker, b"%d" % checksum, rest))
