"""An image: the three files built from one project for one unit."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType

from compiler.codes import ccode, mcode, mqtt
from compiler.codes.ccode.current import other_terms_of
from compiler.codes.ccode.sections import retyped
from compiler.codes.stream import xor_of
from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import CompileError, Place, Report, refusal
from compiler.model.instructions import INTEGERS
from compiler.model.parameters import with_parameters
from compiler.model.project import CompiledFiles, Dialect, LogicBlock, Model, Network, ParameterValue, Project
from compiler.model.rows import Ref, operations
from compiler.model.tags import Tag

MCODE, CCODE, MQTT = mcode.NAME, ccode.NAME, "MQTT_CNF.txt"

_NO_PARAMETERS: Mapping[str, ParameterValue] = MappingProxyType({})
_NO_SECRETS: Mapping[str, str] = MappingProxyType({})


def _digest(*files: bytes) -> str:
    digest = hashlib.sha256()
    for data in files:
        digest.update(len(data).to_bytes(8, "big"))
        digest.update(data)
    return digest.hexdigest()


@dataclass(frozen=True)
class Image:
    """`checksum` is line 3 of CCode, or None where the dialect has none."""

    mcode: bytes = field(repr=False)
    ccode: bytes = field(repr=False)
    mqtt: bytes = field(repr=False)
    model: Model
    dialect: Dialect
    binary: bool
    checksum: int | None

    @property
    def files(self) -> dict[str, bytes]:
        """In the order of a download."""
        return {MCODE: self.mcode, CCODE: self.ccode, MQTT: self.mqtt}

    @cached_property
    def digest(self) -> str:
        return _digest(self.mcode, self.ccode, self.mqtt)

    @cached_property
    def content_digest(self) -> str:
        """The same for images that differ only in their checksum."""
        if self.checksum is None:
            return self.digest
        return _digest(self.mcode, ccode.with_checksum(self.ccode, 0), self.mqtt)

    @cached_property
    def network(self) -> Network:
        return ccode.network_in(self.ccode)


def _with_ccode(image: Image, data: bytes) -> Image:
    checksum = ccode.checksum_in(data) if image.dialect is Dialect.CURRENT else None
    return replace(image, ccode=data, checksum=checksum)


def readdress(image: Image, network: Network) -> Image:
    try:
        return _with_ccode(image, ccode.with_network(image.ccode, network))
    except ValueError as error:
        raise refusal("bad-setting", str(error)) from None


def flip_toggle(image: Image) -> Image:
    if image.checksum is None:
        return image
    return _with_ccode(image, ccode.with_checksum(image.ccode, image.checksum ^ 1))


def _form(dialect: Dialect, binary: bool) -> str:
    return f"binary {dialect}" if binary else dialect.value


def _require_no_diagnostic_bits(project: Project) -> None:
    bits = {c.address for module in project.settings.modules for c in module.channels if c.is_diagnostic}
    report = Report()
    for row in project.rows if project.configured else ():
        for operand in (row.enable, *row.inputs):
            if isinstance(operand, Ref) and operand.address in bits:
                message = (
                    f"the srs CCode has no diagnostic bits such as {operand.address}; use the current dialect"
                )
                report.error("dialect", message, row.place)
    report.raise_errors()


def build_mcode(project: Project, dialect: Dialect, binary: bool) -> tuple[bytes, int]:
    """MCode, and its term M of the checksum. Built once per project and form."""
    key = (MCODE, dialect, binary)
    if key not in project.built:
        words = mcode.mcode_words(project.blocks, dialect)
        if dialect is not Dialect.CURRENT:
            _require_no_diagnostic_bits(project)
        project.built[key] = mcode.mcode_bytes(words, dialect, binary), xor_of(words)
    built: tuple[bytes, int] = project.built[key]
    return built


def _mqtt_file(project: Project) -> bytes:
    if project.uses_mqtt and not mqtt.is_configured(project.mqtt or b""):
        message = f"the project uses the unit's MQTT client; add [mqtt] to project.toml, or its {MQTT}"
        raise refusal("mqtt-file-missing", message)
    return project.mqtt or mqtt.UNUSED


def _own_image(
    project: Project,
    dialect: Dialect,
    binary: bool,
    values: Mapping[str, ParameterValue],
    unit: str,
    secrets: Mapping[str, str],
) -> Image:
    """With the project's own network values and toggle."""
    if not (project.configured and project.programmed):
        lacking = "App.csv" if project.configured else "Config.csv"
        raise refusal("incomplete-source", f"a unit needs the {lacking} too; give the folder with both files")
    if files := project.compiled:
        if (files.dialect, files.binary) != (dialect, binary):
            message = (
                f"the compiled files are {_form(files.dialect, files.binary)} and go out unchanged, "
                f"so they cannot become {_form(dialect, binary)}; use the project's source instead"
            )
            raise refusal("dialect", message)
        program, configuration, mqtt_file = files.mcode, files.ccode, _mqtt_file(project)
    else:
        program, term = build_mcode(project, dialect, binary)
        own = with_parameters(project, values)
        if own.mqtt_client:
            client = mqtt.for_unit(own.mqtt_client, unit, secrets)
            mqtt_file, mqtt_term = mqtt.mqtt_bytes(client, own), mqtt.checksum_term(client)
        else:
            mqtt_file, mqtt_term = _mqtt_file(project), project.mqtt_term
        terms = term ^ mqtt_term ^ project.toggle
        configuration = ccode.encode_ccode(own.settings, own.tags, dialect, binary, terms)
    image = Image(program, b"", mqtt_file, project.model, dialect, binary, None)
    return _with_ccode(image, configuration)


def build_image(
    project: Project,
    network: Network | None = None,
    *,
    dialect: Dialect = Dialect.CURRENT,
    binary: bool = False,
    parameters: Mapping[str, ParameterValue] = _NO_PARAMETERS,
    toggle: int | None = None,
    unit: str = "",
    secrets: Mapping[str, str] = _NO_SECRETS,
) -> Image:
    """Without `network` and `toggle`, exactly what the vendor's tool would have built.

    `unit` is the unit's name. It and `secrets` matter only where the MQTT settings name them.
    """
    dialect = Dialect(dialect)
    key = (CCODE, dialect, binary)
    image: Image = project.built.get(key) or _own_image(project, dialect, binary, parameters, unit, secrets)
    if not project.parameters and not project.mqtt_client:
        project.built[key] = image
    if network is not None:
        image = readdress(image, network)
    return image if toggle in (None, project.toggle) else flip_toggle(image)


def builds_differently(project: Project, image: Image) -> bool:
    """Whether an image that was once built from this project holds other MCode than it gives today."""
    try:
        return not project.compiled and build_mcode(project, image.dialect, image.binary)[0] != image.mcode
    except CompileError:
        return True


def _typed_by_use(tags: Sequence[Tag], blocks: Sequence[LogicBlock]) -> tuple[Tag, ...]:
    """CCode has no types, and a W4 cell can hold any integer. The first row that names the cell tells."""
    used: dict[Address, DataType] = {}
    if any(tag.address.area == "W4" for tag in tags):
        for operation in (operation for block in blocks for operation in operations(block.rows)):
            for address, kind in (*operation.reads(), *operation.writes()):
                if address.area == "W4" and kind in INTEGERS:
                    used.setdefault(address, kind)
    return tuple(retyped(tag, used[tag.address]) if tag.address in used else tag for tag in tags)


def decode_files(
    program: bytes, configuration: bytes, mqtt_file: bytes, names: tuple[str, str] = (MCODE, CCODE)
) -> Project:
    """The project that these files hold, with tags named by address. It builds to the same files."""
    # CCode first: it names the model, and another family's MCode has other addresses.
    config = ccode.decode_ccode(configuration, names[1])
    logic = mcode.decode_mcode(program, names[0])
    if (logic.dialect is Dialect.CURRENT, logic.binary) != (config.dialect is Dialect.CURRENT, config.binary):
        message = (
            f"it is {_form(config.dialect, config.binary)}, but {names[0]} is "
            f"{_form(logic.dialect, logic.binary)}; take both from one compilation"
        )
        raise refusal("mixed-files", message, Place(names[1]))
    # What the checksum holds beyond these two files is Q xor T.
    rest = 0 if config.checksum is None else other_terms_of(configuration) ^ xor_of(map(int, program.split()))
    return Project(
        "",
        config.settings,
        _typed_by_use(config.tags, logic.blocks),
        logic.blocks,
        mqtt=mqtt_file,
        mqtt_configured=mqtt.is_configured(mqtt_file),
        toggle=rest & 1,
        mqtt_term=rest & ~1,
        compiled=CompiledFiles(
            program,
            configuration,
            logic.dialect,
            logic.binary,
            config.early,
            logic.warnings + config.warnings,
        ),
    )
