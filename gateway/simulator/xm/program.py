"""What a unit makes of the bytes that it holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from compiler.codes.ccode import decode_ccode
from compiler.codes.image import decode_files
from compiler.codes.mcode import decode_mcode
from compiler.model.diagnostics import CompileError
from compiler.model.project import Project
from compiler.model.settings import NO_ADDRESS, NO_NETWORK, Dialect, Model, Network
from compiler.runtime import Machine
from gateway.simulator.xm.frames import CCODE, MCODE

# In the order of the Modbus download profile's format numbers: the dialect, and whether it is packed.
FORMATS = (
    (Dialect.CURRENT, False),
    (Dialect.SRS, False),
    (Dialect.XMPS1000, False),
    (Dialect.SRS, True),
    (Dialect.XMPS1000, True),
)

# A download asks for the same CCode several times over.
_configuration = lru_cache(maxsize=256)(decode_ccode)


@dataclass(frozen=True)
class Program:
    project: Project
    format: int


class _Twins:
    """The MCode and CCode of units that differ in nothing but their network values compare equal."""

    def __init__(self, mcode: bytes, ccode: bytes) -> None:
        self.mcode, self.ccode = mcode, ccode
        decoded = _configuration(ccode)
        settings = replace(decoded.settings, network=NO_NETWORK, new_network=NO_NETWORK)
        self._key = mcode, settings, tuple(decoded.tags), decoded.dialect, decoded.binary

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Twins) and self._key == other._key


@lru_cache(maxsize=64)
def _decoded(twins: _Twins) -> Program | None:
    project = decode_files(twins.mcode, twins.ccode, b"")
    Machine(project)  # refuses rows that make no instruction
    form = project.compiled and (project.compiled.dialect, project.compiled.binary)
    return Program(project, FORMATS.index(form)) if form and form in FORMATS else None


def program_of(files: Mapping[str, bytes], model: Model) -> Program | None:
    """None unless the files decode, and are for this model. A fleet shares one Program."""
    if not files.get(MCODE) or not files.get(CCODE):
        return None
    try:
        program = _decoded(_Twins(files[MCODE], files[CCODE]))
    except CompileError:
        return None
    return program if program and program.project.model is model else None


def decodes(name: str, data: bytes) -> bool:
    try:
        if name == MCODE:
            decode_mcode(data)
        elif name == CCODE:
            decode_ccode(data)
    except CompileError:
        return False
    return True


def network_in(ccode: bytes) -> Network | None:
    """The values that a CCode asks for: those of its "change" block, where they are not zero."""
    try:
        settings = _configuration(ccode).settings
    except CompileError:
        return None
    now, new = settings.network, settings.new_network
    pairs = (now.address, new.address), (now.mask, new.mask), (now.router, new.router)
    address, mask, router = (present if wanted == NO_ADDRESS else wanted for present, wanted in pairs)
    return Network(address, mask, router, now.dhcp)
