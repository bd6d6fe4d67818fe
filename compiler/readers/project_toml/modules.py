"""[io], [[expansion]] and [[remote]]."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from compiler.model.addresses import Address, parse_address
from compiler.model.diagnostics import refusal
from compiler.model.modules import (
    MAX_MODULES,
    MODULE_KINDS,
    Channel,
    Module,
    ModuleKind,
    find_module_kind,
    new_module,
    next_free_words,
    parse_mode,
)
from compiler.model.settings import Settings
from compiler.readers.project_toml.sections import Section


def _named_channels(module: Module, table: Section) -> Iterator[Channel]:
    for label in table.names():
        if channel := module.channel(label):
            yield channel
        else:
            labels = ", ".join(c.label for c in module.channels if not c.is_diagnostic)
            table.error(label, f"{module.name} has no such channel; it has {labels}")


def _with_channel(module: Module, new: Channel) -> Module:
    return replace(module, channels=tuple(new if c.label == new.label else c for c in module.channels))


def _adjusted(module: Module, entry: Section, *, fresh: bool) -> Module:
    modes = entry.table("modes")
    for channel in _named_channels(module, modes):
        mode = modes.parsed(channel.label, partial(parse_mode, channel.kind), channel.mode)
        module = _with_channel(module, replace(channel, mode=mode))
    if module.name not in MODULE_KINDS or not module.kind.has_filter:
        return module
    value = entry.get("filter", 0)
    if "filter" in entry:
        return module.with_filter(value)
    return module.with_default_filter() if fresh else module


def _own_channels(table: Section) -> tuple[Channel, ...]:
    addresses = {label: table.parsed(label, _io_address, None) for label in table.names()}
    return tuple(Channel(label, address) for label, address in addresses.items() if address)


def _io_address(text: str) -> Address:
    if (address := parse_address(text)).area not in ("I1", "Q0"):
        raise ValueError(f"a channel lies in I1 or Q0, not at {address}")
    return address


def _kind_of(entry: Section, remote: bool, own: bool) -> ModuleKind | None:
    name = entry.get("module", "")
    kind = find_module_kind(name)
    choices = [kind for kind in MODULE_KINDS.values() if (kind.remote if remote else kind.code)]
    if kind in choices:
        return kind
    if remote and own and name and kind is None:
        return ModuleKind(name, (), remote=True)
    entry.error("module", f"{name!r} is not one of {', '.join(kind.name for kind in choices)}")
    return None


def _new(entry: Section, before: Sequence[Module], *, remote: bool) -> Module | None:
    channels = _own_channels(entry.table("addresses"))
    first_input, first_output = next_free_words(before)
    first = entry.get("first_input", first_input), entry.get("first_output", first_output)
    if (kind := _kind_of(entry, remote, bool(channels))) is None:
        entry.names()
        return None
    try:
        module = Module(kind.name, channels) if channels else new_module(kind, *first)
    except ValueError as error:
        entry.error("", f"the module does not fit: {error}")
        entry.names()
        return None
    return _adjusted(replace(module, place=entry.place()), entry, fresh=not remote)


def _on_board(module: Module, entry: Section) -> Module:
    # An XM-17-ADT from 2023 has none, and may have a module in their word.
    if not entry.get("diagnostic_bits", True):
        module = replace(module, channels=tuple(c for c in module.channels if not c.is_diagnostic))
    module = _adjusted(module, entry, fresh=False)
    filters = entry.table("filters")
    for channel in _named_channels(module, filters):
        if channel.kind != "DI":
            filters.error(channel.label, "only a digital input has a filter")
        module = _with_channel(module, replace(channel, filter=filters.get(channel.label, channel.filter)))
    return replace(module, place=entry.place()) if entry.data else module


def with_modules(settings: Settings, root: Section) -> Settings:
    on_board = _on_board(settings.on_board, root.table("io"))
    expansions, remotes = list(settings.expansions), list(settings.remotes)
    for key, modules in (("expansion", expansions), ("remote", remotes)):
        present = len(modules) if key == "expansion" else 0
        for slot, entry in enumerate(root.tables(key)):
            if slot == MAX_MODULES:
                raise refusal("too-many", f"there are more than {MAX_MODULES} modules", entry.place())
            if slot < present:
                name = modules[slot].name
                if find_module_kind(entry.get("module", name)) is not modules[slot].kind:
                    entry.error("module", f"slot {slot + 1} holds an {name} in the vendor's files")
                modules[slot] = _adjusted(modules[slot], entry, fresh=False)
            elif module := _new(entry, (on_board, *expansions, *remotes), remote=key == "remote"):
                modules.append(module)
    return replace(settings, on_board=on_board, expansions=tuple(expansions), remotes=tuple(remotes))
