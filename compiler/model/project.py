"""The one form that every source is read into."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import takewhile
from typing import Any

from compiler.model.addresses import Address, DataType, parse_address
from compiler.model.diagnostics import Diagnostic, Place
from compiler.model.instructions import INSTRUCTIONS
from compiler.model.modules import channels_by_name
from compiler.model.mqtt import MqttClient
from compiler.model.rows import Ref, Row
from compiler.model.rungs import Rung
from compiler.model.settings import Dialect, HasSettings, Model, Network, Settings, parse_model
from compiler.model.status import FIRST_SCAN, STATUS_WORDS
from compiler.model.tags import Tag, bare_tag
from compiler.model.values import Value

__all__ = [
    "MAX_CALL_CONDITIONS",
    "POWER_UP",
    "CompiledFiles",
    "Dialect",
    "FunctionBlock",
    "LogicBlock",
    "Model",
    "Network",
    "Parameter",
    "ParameterValue",
    "Project",
    "Setting",
    "Tag",
    "Target",
    "parse_model",
]

MAX_CALL_CONDITIONS = 2
POWER_UP = (Ref(FIRST_SCAN),)  # the conditions of a power-up block; those are the first calls

ParameterValue = Value | str


@dataclass(frozen=True, slots=True)
class LogicBlock:
    """One call in Main: it runs its rows while all its conditions (at most two) hold.

    An empty block keeps its place. A block that is called twice is here twice, each with its own rows.
    User function blocks are already expanded in `rows`; `rungs` is None where the source had only rows.
    """

    name: str
    rows: tuple[Row, ...] = ()
    conditions: tuple[Ref, ...] = ()
    rungs: tuple[Rung, ...] | None = None
    interrupt: int = 0  # 1-4 for an interrupt block, which is no call and which neither model runs
    place: Place | None = field(default=None, compare=False)
    written: tuple[Rung, ...] | None = field(default=None, compare=False)  # `rungs` before inlining


@dataclass(frozen=True, slots=True)
class FunctionBlock:
    """A user function block as it was written. Its local tags are those whose `owner` is its name."""

    name: str
    inputs: tuple[tuple[str, DataType], ...]
    outputs: tuple[tuple[str, DataType], ...]
    rungs: tuple[Rung, ...]
    place: Place | None = field(default=None, compare=False)


class Setting(StrEnum):
    """What a parameter can set, as project.toml spells it. `*` is a tag or a request."""

    INITIAL = "tags.*.initial"
    SLAVE_ID = "serial.slave_id"
    RTU_SLAVE_ID = "modbus.rtu.*.slave_id"
    CLIENT_HOST = "modbus.client.*.host"
    CLIENT_PORT = "modbus.client.*.port"
    CLIENT_SLAVE_ID = "modbus.client.*.slave_id"
    MQTT = "mqtt"  # every text of the MQTT client that names the parameter


@dataclass(frozen=True, slots=True)
class Target:
    setting: Setting
    index: int = 0  # into the project's tags, or into its RTU or client requests


@dataclass(frozen=True, slots=True)
class Parameter:
    """A value that each unit supplies. Without a default, no image can be built until it has."""

    name: str
    targets: tuple[Target, ...]
    default: ParameterValue | None = None
    minimum: float | None = None
    maximum: float | None = None
    description: str = ""
    place: Place | None = field(default=None, compare=False)
    online: bool = False  # its tags are in the Modbus server, and may be written while the machine runs


@dataclass(frozen=True, slots=True)
class CompiledFiles:
    mcode: bytes = field(repr=False)
    ccode: bytes = field(repr=False)
    dialect: Dialect = Dialect.CURRENT
    binary: bool = False
    early: bool = False  # CCode has the layout of 2023
    warnings: tuple[Diagnostic, ...] = field(default=(), compare=False)  # known faults of the vendor's tool


@dataclass(frozen=True)
class Project(HasSettings):
    """`tags` are in CCode order. They name I/O channels too, and status words that have initial values."""

    name: str
    settings: Settings
    tags: tuple[Tag, ...] = ()
    blocks: tuple[LogicBlock, ...] = ()
    function_blocks: tuple[FunctionBlock, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    description: str = ""
    configured: bool = True  # False for an App.csv alone: `settings` are mere defaults, and there is no CCode
    programmed: bool = True  # False for a Config.csv alone: there is no MCode
    calls_unsettled: bool = False  # several blocks, and nothing says how they are called
    mqtt: bytes | None = field(default=None, repr=False)  # MQTT_CNF.txt, which may hold secrets
    mqtt_configured: bool = False  # the source has a broker or topics, with or without rows that use them
    toggle: int = 0  # the checksum's term T
    mqtt_term: int = field(default=0, repr=False)  # the checksum's term Q
    compiled: CompiledFiles | None = None
    mqtt_client: MqttClient | None = None  # if set, the MQTT file and the term Q are made from it
    standard_names: bool = False  # channels answer to names such as DigitalInput_DI0 without being declared
    models: tuple[Model, ...] = ()  # all that its source names, if that is more than `model`

    @cached_property
    def built(self) -> dict[object, Any]:
        """Where compiler.codes keeps what is the same for every unit."""
        return {}

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return tuple(row for block in self.blocks for row in block.rows)

    @cached_property
    def power_up_blocks(self) -> int:
        """How many of the first calls run in the first scan alone."""
        return sum(1 for _ in takewhile(lambda block: block.conditions[:1] == POWER_UP, self.blocks))

    @cached_property
    def uses_mqtt(self) -> bool:
        opcodes = {code for code, instruction in INSTRUCTIONS.items() if instruction.family == "MQTT"}
        return self.mqtt_configured or any(row.opcode in opcodes for row in self.rows)

    @cached_property
    def tags_by_address(self) -> dict[Address, Tag]:
        return {tag.address: tag for tag in reversed(self.tags)}

    @cached_property
    def _tags_by_name(self) -> dict[str, Tag]:
        status = [bare_tag(word.address) for word in STATUS_WORDS.values()]
        # Of two with one name the first counts, but a function block's local tag gives way.
        tags = [*status, *sorted(self.tags, key=lambda tag: bool(tag.owner))[::-1]]
        channels = channels_by_name(self.settings.modules) if self.standard_names else {}
        return (
            {
                name.casefold(): self.tags_by_address.get(c.address) or Tag(name, c.address, c.type)
                for name, c in channels.items()
            }
            | {tag.name.casefold(): tag for tag in tags}
            | {tag.name: tag for tag in tags}
        )

    @cached_property
    def per_unit(self) -> dict[Target, str]:
        """Each value that is only a stand-in, and the `$name` of the parameter that replaces it."""
        return {target: f"${p.name}" for p in self.parameters for target in p.targets}

    def tag_at(self, address: Address) -> Tag:
        """The project's tag there, else the status word, else one named after the address."""
        return self.tags_by_address.get(address) or bare_tag(address)

    def find_tag(self, name_or_address: str) -> Tag | None:
        """Ignores case. Also knows status word names and bare addresses."""
        name = name_or_address.strip()
        if tag := self._tags_by_name.get(name) or self._tags_by_name.get(name.casefold()):
            return tag
        try:
            return self.tag_at(parse_address(name))
        except ValueError:
            return None
