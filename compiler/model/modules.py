"""I/O: the unit's own channels, expansion modules and remote modules."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import Place
from compiler.model.models import Model

DEFAULT_FILTER, LARGEST_FILTER = 10, 20
MAX_EXPANSIONS = 5
MAX_MODULES = 512  # each takes a word of I1 or Q0
CHANNEL_KINDS = {
    "DI": "DigitalInput",
    "DO": "DigitalOutput",
    "AI": "AnalogInput",
    "AO": "AnalogOutput",
    "UI": "UniversalInput",
    "UO": "UniversalOutput",
}
_ANALOG_MODES = ("", "0-10V", "0-20mA", "4-20mA")
_SENSORS = ("Resistance", "PT100", "PT1000", "10K-NTC", "20K-NTC")
# By kind of channel. A mode's code is its index, and 0 is unset.
MODES = {
    "AI": _ANALOG_MODES,
    "AO": _ANALOG_MODES,
    "UI": ("", "Digital", "0-10V", "0-5V", "0-20mA", "4-20mA", *_SENSORS),
    "UO": ("", "Digital", "0-10V", "0-20mA", "4-20mA"),
}


def parse_mode(kind: str, text: str) -> int:
    """The code of a mode, in our spelling or the vendor's (`4 to 20mA`). ValueError with the choices."""

    def plain(name: str) -> str:
        return re.sub(r"to|[\s-]", "", name.lower())

    names = MODES.get(kind, ("",))
    for code, name in enumerate(names):
        if plain(name) == plain(text):
            return code
    choices = f"use one of {', '.join(names[1:])}" if kind in MODES else "it has no modes"
    raise ValueError(f"{text!r} is not a mode of a {kind} channel; {choices}")


@dataclass(frozen=True, slots=True)
class Channel:
    """`label` is `DI0`, `AO1`, or a diagnostic bit such as `AI0_OR`. Its tag is the one at `address`."""

    label: str
    address: Address
    mode: int = 0
    filter: int = 0  # 1-20, or 0 for none

    @property
    def is_diagnostic(self) -> bool:
        return self.label.upper().endswith(("_OR", "_OL"))

    @property
    def kind(self) -> str:
        """A key of CHANNEL_KINDS. A remote module's labels can be anything: `Key1`, `CH1`, `Door`."""
        if (prefix := self.label[:2].upper()) in CHANNEL_KINDS and self.label[2:3].isdigit():
            return prefix
        return ("D" if self.address.is_bit else "A") + ("I" if self.address.area == "I1" else "O")

    @property
    def type(self) -> DataType:
        digital = self.address.is_bit or (self.kind in ("UI", "UO") and self.mode == 1)
        return DataType.BOOL if digital else DataType.WORD


@dataclass(frozen=True, slots=True)
class ModuleKind:
    name: str
    counts: tuple[int, ...]  # of channels, in the order of CHANNEL_KINDS
    code: int | None = None  # in the current dialect; only expansions have one
    srs_code: int | None = None
    remote: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        """Inputs first, as CCode lists them."""
        counts = dict(zip(CHANNEL_KINDS, self.counts, strict=False))
        order = ("DI", "AI", "UI", "DO", "AO", "UO")
        return tuple(f"{kind}{n}" for kind in order for n in range(counts.get(kind, 0)))

    @property
    def diagnostic_labels(self) -> tuple[str, ...]:
        analog = [label for label in self.labels if label[0] != "D" and not self.remote]
        return tuple(
            label + end for label in analog for end in (("_OR", "_OL") if label[1] == "I" else ("_OR",))
        )

    @property
    def has_filter(self) -> bool:
        return not self.remote and any(label[:2] in ("DI", "UI") for label in self.labels)


MODULE_KINDS = {
    kind.name: kind
    for kind in (
        *(ModuleKind(model.value, model.spec.channels) for model in Model),
        ModuleKind("XM-DI-16", (16,), 6, 6),
        ModuleKind("XM-DO-16T", (0, 16), 16, 10),
        ModuleKind("XM-DI8-DO6T", (8, 6), 11, 12),
        ModuleKind("XM-AI2-AO-2", (0, 0, 2, 2), 13, 13),
        ModuleKind("XM-UI4-UO2", (0, 0, 0, 0, 4, 2), 17),
        ModuleKind("MOD-DI-8", (8,), remote=True),
        ModuleKind("MOD-CTP-6", (6,), remote=True),
        ModuleKind("MOD-DO-16R", (0, 16), remote=True),
        ModuleKind("MOD-DO-16-R-S", (0, 16), remote=True),
        ModuleKind("MOD-AI-4", (0, 0, 4), remote=True),
        ModuleKind("MOD-AO-4", (0, 0, 0, 4), remote=True),
        ModuleKind("MOD-CFC-4", (0, 0, 0, 4), remote=True),
        ModuleKind("MOD-DIM-4-P", (0, 0, 0, 4), remote=True),
        ModuleKind("MOD-DIM-2-P", (0, 0, 0, 2), remote=True),
    )
}
EXPANSION_KINDS = tuple(kind for kind in MODULE_KINDS.values() if kind.code)


def find_module_kind(text: str) -> ModuleKind | None:
    """By name, ignoring case, hyphens and the `_1` that the vendor's tool adds to a repeat."""

    def plain(name: str) -> str:
        return re.sub(r"[\s_-]", "", name.upper())

    wanted = (plain(text), plain(re.sub(r"_\d+$", "", text)))
    return next((kind for kind in MODULE_KINDS.values() if plain(kind.name) in wanted), None)


@dataclass(frozen=True, slots=True)
class Module:
    """`name` is a key of MODULE_KINDS, except for a remote module that a user defined.

    Channels may be in any order. Projects from 2023 have no diagnostic bits among them.
    """

    name: str
    channels: tuple[Channel, ...]
    place: Place | None = field(default=None, compare=False)

    @property
    def kind(self) -> ModuleKind:
        return MODULE_KINDS[self.name]

    def channel(self, label: str) -> Channel | None:
        return next((channel for channel in self.channels if channel.label.upper() == label.upper()), None)

    @property
    def filter(self) -> int:
        """An expansion has one filter: that of its first input with filtering on."""
        return next((channel.filter for channel in self.channels if channel.filter), 0)

    @property
    def first_words(self) -> tuple[int | None, int | None] | None:
        """Its first I1 and Q0 word, if all its addresses follow from those as in a new module."""
        addresses = {channel.label: channel.address for channel in self.channels}
        words = [[a.number for a in addresses.values() if a.area == area] for area in ("I1", "Q0")]
        first_input, first_output = (min(numbers, default=None) for numbers in words)
        try:
            usual = new_module(self.kind, first_input or 0, first_output or 0)
        except (KeyError, ValueError):
            return None
        follows = addresses == {channel.label: channel.address for channel in usual.channels}
        return (first_input, first_output) if follows else None

    def with_filter(self, value: int) -> "Module":
        def filtered(channel: Channel) -> bool:
            return channel.kind in ("DI", "UI") and not channel.is_diagnostic

        return replace(
            self, channels=tuple(replace(c, filter=value) if filtered(c) else c for c in self.channels)
        )

    def with_default_filter(self) -> "Module":
        digital = any(
            c.type is DataType.BOOL and c.kind in ("DI", "UI") and not c.is_diagnostic for c in self.channels
        )
        return self.with_filter(DEFAULT_FILTER if digital else 0)

    def with_diagnostics(self) -> "Module":
        """Adds missing diagnostic bits, in the word after its last input. ValueError past I1's end."""
        missing = [
            (bit, label) for bit, label in enumerate(self.kind.diagnostic_labels) if not self.channel(label)
        ]
        inputs = [c.address.number for c in self.channels if c.address.area == "I1" and not c.is_diagnostic]
        word = max(inputs, default=-1) + 1
        added = tuple(Channel(label, Address("I1", word, bit)) for bit, label in missing)
        return replace(self, channels=self.channels + added)


def channel_counts(modules: Iterable[Module], unplaced: Sequence[int] = ()) -> list[int]:
    counts = dict.fromkeys(CHANNEL_KINDS, 0) | dict(zip(CHANNEL_KINDS, unplaced, strict=False))
    for module in modules:
        for channel in module.channels:
            counts[channel.kind] += not channel.is_diagnostic
    return list(counts.values())


def channels_by_name(modules: Iterable[Module]) -> dict[str, Channel]:
    """Under the names that the vendor's tool gives them: each kind is counted on through all modules."""
    named: dict[str, Channel] = {}
    counts = dict.fromkeys(CHANNEL_KINDS, 0)
    for module in modules:
        own: dict[str, str] = {}
        for channel in sorted(module.channels, key=lambda c: (c.is_diagnostic, c.address.memory)):
            kind, label = channel.kind, channel.label.upper()
            if channel.is_diagnostic:
                name = own.get(label[:-3], label[:-3]) + label[-3:]
            else:
                name = own[label] = f"{CHANNEL_KINDS[kind]}_{kind}{counts[kind]}"
                counts[kind] += 1
            named[name] = channel
    return named


def next_free_words(modules: Iterable[Module]) -> tuple[int, int]:
    """The first I1 word and the first Q0 word after those of these modules."""
    last = {"I1": -1, "Q0": -1}
    for module in modules:
        for channel in module.channels:
            last[channel.address.area] = max(last.get(channel.address.area, -1), channel.address.number)
    return last["I1"] + 1, last["Q0"] + 1


def new_module(kind: ModuleKind, first_input: int = 0, first_output: int = 0) -> Module:
    """As the vendor's tool adds it: a word per digital group, and per analog or universal channel."""
    words = {"I": first_input, "O": first_output}
    channels = []
    labels = kind.labels
    for label in labels:
        side, number = label[1], int(label[2:])
        area = "I1" if side == "I" else "Q0"
        channels.append(Channel(label, Address(area, words[side], number % 16 if label[0] == "D" else None)))
        if label[0] != "D" or number % 16 == 15 or f"{label[:2]}{number + 1}" not in labels:
            words[side] += 1
    module = Module(kind.name, tuple(channels))
    return module if kind.remote else module.with_diagnostics().with_default_filter()
