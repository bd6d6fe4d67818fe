"""A project file's tags, and the I/O modules that they add up to."""

from dataclasses import dataclass, replace
from functools import partial

from compiler.model.addresses import Address, DataType, parse_address, parse_type
from compiler.model.diagnostics import Report, refusal
from compiler.model.modules import (
    DEFAULT_FILTER,
    MODES,
    MODULE_KINDS,
    Channel,
    Module,
    find_module_kind,
    parse_mode,
)
from compiler.model.settings import Model, Settings, parse_model
from compiler.model.status import STATUS_WORDS
from compiler.model.tags import Tag, bare_tag
from compiler.model.values import as_type, parse_number
from compiler.readers.xmprj.document import Element

_ON_BOARD, _EXPANSION, _REMOTE = "OnBoardIO", "ExpansionIO", "RemoteIO"
_USER_TAGS = "User Defined Tags"


@dataclass(frozen=True)
class _Entry:
    element: Element
    address: Address


def read_tags(root: Element, report: Report) -> tuple[Settings, tuple[Tag, ...]]:
    """Settings that hold the model and its modules, and the tags in the order of their keys."""
    entries = _entries(root, report)
    model = _model(root, entries)
    filters_stored = root.flag("IsDigitalFilterApply")
    groups: dict[tuple[str, str], list[tuple[Element, Channel]]] = {}
    tags = []
    for entry in entries:
        element, channel = entry.element, None
        if (side := element.value("IOList")) in (_ON_BOARD, _EXPANSION, _REMOTE):
            channel = _channel(entry, report, with_default=not filters_stored and side != _REMOTE)
            name = model if side == _ON_BOARD else element.value("Model")
            groups.setdefault((side, name), []).append((element, channel))
        tags.append(_tag(entry, channel, report))
    modules: dict[str, list[Module]] = {_ON_BOARD: [], _EXPANSION: [], _REMOTE: []}
    for (side, name), members in groups.items():
        modules[side] += _module(side, name, members, report)
    completed = partial(_with_diagnostics, tags=tags, report=report)
    settings = Settings(
        model,
        completed(modules[_ON_BOARD][0]),
        expansions=tuple(map(completed, modules[_EXPANSION])),
        remotes=tuple(modules[_REMOTE]),
    )
    return settings, _with_present_system_tags(tags, report)


def _entries(root: Element, report: Report) -> list[_Entry]:
    entries = []
    for element in sorted(root.all("Tags", "XMIOConfig"), key=lambda tag: tag.number("Key", report, 1)):
        text = element.value("LogicalAddress")
        if text.startswith("'"):
            continue
        try:
            entries.append(_Entry(element, parse_address(text)))
        except ValueError as error:
            report.error("bad-address", f"tag {element.value('Tag')}: {error}", element.place)
    return entries


def _model(root: Element, entries: list[_Entry]) -> Model:
    """The tool takes it from the first on-board tag, whatever the root says."""
    first = next((entry.element for entry in entries if entry.element.value("IOList") == _ON_BOARD), None)
    if first is None:
        message = "it has no on-board I/O tags, which every project has. Use its .xmprjbkp"
        raise refusal("xml-syntax", message, root.place)
    try:
        return parse_model(first.value("Model") or root.value("PlcModel"))
    except ValueError as error:
        raise refusal("unknown-model", str(error), first.place) from None


def _channel(entry: _Entry, report: Report, *, with_default: bool) -> Channel:
    element = entry.element
    channel = Channel(element.value("Label"), entry.address)
    if channel.is_diagnostic:
        return channel
    if channel.kind in MODES:
        channel = replace(channel, mode=element.parsed("Mode", partial(parse_mode, channel.kind), 0, report))
    stored = element.number("InpuFilterValue", report) if element.flag("IsEnableInputFilter") else 0
    digital_input = channel.kind in ("DI", "UI") and channel.type is DataType.BOOL
    return replace(channel, filter=stored or (DEFAULT_FILTER if with_default and digital_input else 0))


def _tag(entry: _Entry, channel: Channel | None, report: Report) -> Tag:
    element, address = entry.element, entry.address
    group = element.value("Model")
    if channel:
        data_type = channel.type
    elif address.area == "S3" and address.number in STATUS_WORDS:
        data_type = bare_tag(address).type
    else:
        data_type = element.parsed("Label", parse_type, address.default_type, report)
    slot = element.parsed("RetentiveAddress", parse_address, None, report)
    name = element.value("Tag") or str(address)
    if element.flag("Retentive") and not element.value("RetentiveAddress"):
        message = f"{name} is marked retentive but has no slot; mark it again in the vendor's tool"
        report.error("bad-value", message, element.place)
    is_local = not channel and group != _USER_TAGS and group.endswith(" Tags")
    return Tag(
        name,
        address,
        data_type,
        element.parsed("InitialValue", lambda text: as_type(parse_number(text), data_type), None, report),
        retentive=slot is not None,
        slot=slot,
        owner=group.removesuffix(" Tags").removesuffix(" Logic") if is_local else "",
        place=element.place,
    )


def _module(side: str, name: str, members: list[tuple[Element, Channel]], report: Report) -> list[Module]:
    place = members[0][0].place
    kind = find_module_kind(name)
    if side == _EXPANSION and not (kind and kind.code):
        known = ", ".join(kind.name for kind in MODULE_KINDS.values() if kind.code)
        report.error("unknown-module", f"{name!r} is no expansion module; those known are {known}", place)
        return []
    channels = tuple(channel for _, channel in members)
    return [Module(kind.name if kind and kind.remote == (side == _REMOTE) else name, channels, place)]


def _with_diagnostics(module: Module, tags: list[Tag], report: Report) -> Module:
    """The tool adds the bits when it opens an older project. Their tags are appended to `tags`."""
    try:
        completed = module.with_diagnostics()
    except ValueError as error:
        report.error("older-project", f"{module.name} has no room for diagnostic bits: {error}", module.place)
        return module
    added = completed.channels[len(module.channels) :]
    if not added:
        return module
    word, own = added[0].address.number, {channel.address for channel in module.channels}
    others = (tag for tag in tags if tag.address not in own and tag.address.area == "I1")
    if taken := next((tag for tag in others if tag.address.number == word), None):
        message = (
            f"this project predates the diagnostic bits of {module.name}, and {taken.name} is in their word, "
            f"I1:{word:03}. Open and save it once in the vendor's present tool, which moves the addresses"
        )
        report.error("older-project", message, module.place)
        return module
    names = {tag.address: tag.name for tag in tags}
    for bit in added:
        watched = module.channel(bit.label[:-3])
        name = names[watched.address] + bit.label[-3:] if watched else str(bit.address)
        tags.append(Tag(name, bit.address, DataType.BOOL, place=module.place))
    return completed


def _with_present_system_tags(tags: list[Tag], report: Report) -> tuple[Tag, ...]:
    """A list of system tags other than the present one is replaced on opening, and its values go with it."""

    def plain(name: str) -> str:
        return name.replace(" ", "").replace("_", "").upper()

    stored = {(tag.address, plain(tag.name)) for tag in tags if tag.address.area == "S3"}
    is_present = stored == {(word.address, plain(word.name)) for word in STATUS_WORDS.values()}
    kept = []
    for tag in tags:
        if tag.address.area != "S3":
            kept.append(tag)
        elif is_present and (tag.initial is not None or tag.retentive):
            kept.append(replace(tag, name=bare_tag(tag.address).name))
        elif tag.initial:
            message = f"the system tags are those of an older tool, so {tag.name} loses its initial value"
            report.warning("older-project", message, tag.place)
    return tuple(kept)


def system_tag_addresses(root: Element) -> dict[str, str]:
    """Rungs name a system tag as their project does, which need not be its present name."""
    return {
        element.value("Tag"): element.value("LogicalAddress")
        for element in root.all("Tags", "XMIOConfig")
        if element.value("LogicalAddress").startswith("S3:")
    }
