"""[tags]: new ones, and changes to those of the vendor's files."""

from dataclasses import replace

from compiler.model.addresses import Address, DataType, parse_address, parse_type
from compiler.model.project import Project, Setting
from compiler.model.status import STATUS_ADDRESSES
from compiler.model.tags import Tag, bare_tag, with_slots
from compiler.model.values import Value, as_type
from compiler.readers.project_toml.parameters import Parameters
from compiler.readers.project_toml.sections import Section


def address_named(project: Project, text: str) -> Address:
    """Of a tag, a status word or an address. ValueError with the cause."""
    if tag := project.find_tag(text):
        return tag.address
    if ":" in text:
        return parse_address(text)
    raise ValueError(f"there is no tag {text!r}; add it to [tags], or give an address")


def _initial(entry: Section, tag: Tag) -> Value | None:
    value = entry.raw("initial")
    try:
        if not isinstance(value, Value | None):
            raise ValueError('this must be a number, true, false, or a parameter as "$name"')
        return tag.initial if value is None else as_type(value, tag.type)
    except ValueError as error:
        entry.error("initial", str(error))
        return None


def _changed(tag: Tag, entry: Section, index: int, parameters: Parameters) -> Tag:
    kind = entry.parsed("type", parse_type, tag.type)
    slot = entry.parsed("slot", parse_address, tag.slot)
    retentive = entry.get("retentive", slot is not None)
    tag = replace(
        tag,
        type=kind,
        retentive=retentive,
        slot=slot if retentive else None,
        owner=entry.get("owner", tag.owner),
        description=entry.get("description", tag.description),
        place=tag.place or entry.place(),
    )
    if parameters.claims(entry, "initial", Setting.INITIAL, index):
        return replace(tag, initial=as_type(0, kind))
    return replace(tag, initial=_initial(entry, tag))


def _entry(table: Section, name: str) -> Section:
    value = table.data[name]
    return table.child(name, value if isinstance(value, dict) else {"address": value})


def with_tags(project: Project, table: Section, parameters: Parameters) -> Project:
    tags = list(project.tags)
    locals_first = sorted(enumerate(tags), key=lambda entry: not entry[1].owner)
    by_name = {tag.name.casefold(): index for index, tag in locals_first}
    unnamed = {tag.address: index for index, tag in enumerate(tags) if tag.name == bare_tag(tag.address).name}
    channels = {c.address: c.type for module in project.settings.modules for c in module.channels}
    for name in table.names():
        entry = _entry(table, name)
        index = by_name.get(name.casefold())
        known = STATUS_ADDRESSES.get(name.casefold()) if index is None else tags[index].address
        standard = project.find_tag(name) if project.standard_names and ":" not in name else None
        address = entry.parsed("address", parse_address, known or (standard.address if standard else None))
        if address is None:
            entry.require("address")
            entry.names()
            continue
        if known and address != known:
            entry.error(
                "address", f"{name} is already at {known}; leave the address out, or use another name"
            )
        if index is None and (index := unnamed.pop(address, None)) is not None:
            tags[index] = replace(tags[index], name=name)
        if index is None:
            index, kind = len(tags), channels.get(address, bare_tag(address).type)
            tags.append(Tag(name, address, DataType.REAL if kind is DataType.STRING else kind))
        tags[index] = _changed(tags[index], entry, index, parameters)
    return replace(project, tags=with_slots(tags))
