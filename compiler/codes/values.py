"""The values inside an image: reading its parameters back, and giving it other initial values."""

from collections.abc import Mapping
from dataclasses import replace

from compiler.codes import ccode
from compiler.codes.ccode.current import other_terms_of
from compiler.codes.image import Image
from compiler.model.project import Dialect, ParameterValue, Project, Setting, Target
from compiler.model.tags import Tag
from compiler.model.values import Value, from_word, to_word


def values_in(
    project: Project, image: Image, given: Mapping[str, ParameterValue] | None = None
) -> dict[str, ParameterValue]:
    """Each parameter as this image of the project has it. One that its dialect cannot carry is left out.

    One that stands only within MQTT texts cannot be read back, so it comes from what the build was `given`.
    """
    if not project.parameters:
        return {}
    decoded = ccode.decode_ccode(image.ccode)
    settings, initials = decoded.settings, {tag.address: tag for tag in decoded.tags}

    def value_at(target: Target) -> ParameterValue | None:
        if target.setting is Setting.INITIAL:
            tag = project.tags[target.index]
            found = initials.get(tag.address)
            if found is None or found.initial is None:
                return None
            return from_word(to_word(found.initial, found.type), tag.type)
        if target.setting is Setting.MQTT:
            return None
        if target.setting is Setting.SLAVE_ID:
            return settings.serial.slave_id or None
        requests = settings.modbus_rtu if target.setting is Setting.RTU_SLAVE_ID else settings.modbus_client
        field = target.setting.rpartition(".")[2]
        return getattr(requests[target.index], field) if target.index < len(requests) else None

    values = {}
    for parameter in project.parameters:
        if found := [value for target in parameter.targets if (value := value_at(target)) is not None]:
            values[parameter.name] = found[0]
        elif given is not None and Target(Setting.MQTT) in parameter.targets:
            text = given.get(parameter.name, parameter.default)
            values |= {} if text is None else {parameter.name: text}
    return values


def with_initial_values(image: Image, values: Mapping[Tag, Value | None]) -> Image:
    """The same program, in which these tags start otherwise. None takes a tag's initial value away.

    Each tag must be retentive or have an initial value already. ValueError with the cause.
    """
    if not values:
        return image
    decoded = ccode.decode_ccode(image.ccode)
    terms = other_terms_of(image.ccode) if image.dialect is Dialect.CURRENT else 0

    def encoded(tags: tuple[Tag, ...]) -> bytes:
        return ccode.encode_ccode(decoded.settings, tags, image.dialect, image.binary, terms)

    if encoded(decoded.tags).split() != image.ccode.split():
        raise ValueError("its compiled files have a layout that the gateway cannot write")
    new = {tag.address: (tag, value) for tag, value in values.items()}
    tags = []
    for old in decoded.tags:
        tag, value = new.pop(old.address, (old, old.initial))
        tags.append(replace(old, type=tag.type, initial=value))
    for tag, _ in new.values():
        raise ValueError(f"the image has no place for an initial value of {tag.name}")
    data = encoded(tuple(tags))
    return replace(image, ccode=data, checksum=None if image.checksum is None else ccode.checksum_in(data))
