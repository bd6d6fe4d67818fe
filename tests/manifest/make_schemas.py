"""Writes config/schemas: `python -m tests.manifest.make_schemas`. A test holds both to their readers."""

import json

from compiler.model.limits import LIMITS
from compiler.model.models import Model
from compiler.model.modules import CHANNEL_KINDS, MODULE_KINDS
from compiler.model.settings import PARITIES
from compiler.readers.kinds import KINDS
from compiler.readers.project_toml.modbus import SERVER_TABLES
from gateway.manifest.schema import json_schema
from tests.support import ROOT

FOLDER = ROOT / "config" / "schemas"
TEXT, WHOLE, NUMBER, TRUTH = ({"type": kind} for kind in ("string", "integer", "number", "boolean"))
PARAMETER = {"type": "string", "pattern": "^\\$", "description": "A parameter, as $NAME."}


def table(required=(), **properties):
    needs = {"required": list(required)} if required else {}
    return {"type": "object", "properties": properties, "additionalProperties": False, **needs}


def each(schema):
    return {"type": "array", "items": schema}


def named(schema):
    return {"type": "object", "additionalProperties": schema}


def either(*schemas):
    return {"anyOf": list(schemas)}


def suggested(values):
    """The readers ignore case, so these are offered and not demanded."""
    return {"type": "string", "examples": list(map(str, values))}


def limited(prefix):
    keys = {
        name.removeprefix(f"{prefix}."): span
        for name, span in LIMITS.items()
        if name.startswith(f"{prefix}.")
    }
    return {
        key: {**(WHOLE if isinstance(low, int) else NUMBER), "minimum": low, "maximum": high}
        for key, (low, high) in keys.items()
    }


def per_unit(properties, *keys):
    return properties | {key: either(properties[key], PARAMETER) for key in keys}


def project_schema():
    network = {"address": TEXT, "mask": TEXT, "router": TEXT, "dhcp": TRUTH}
    channels = {"modes": named(TEXT), "filter": WHOLE}
    module = table(
        module=suggested(MODULE_KINDS),
        first_input=WHOLE,
        first_output=WHOLE,
        addresses=named(TEXT),
        **channels,
    )
    span = {"number": WHOLE, "address": TEXT}
    request = {**span, "function": WHOLE, "name": TEXT}
    value = either(NUMBER, TRUTH, TEXT)
    secret = table(["secret"], secret=TEXT, path=TEXT)
    topic = {"number": WHOLE, "topic": TEXT, "values": named(TEXT), "qos": WHOLE}
    tag = table(
        address=TEXT, type=TEXT, initial=value, retentive=TRUTH, slot=TEXT, owner=TEXT, description=TEXT
    )
    head = table(
        name=TEXT,
        description=TEXT,
        model=either(suggested(Model), {**each(suggested(Model)), "minItems": 1}),
        include={**either(TEXT, each(TEXT)), "description": "Folders or files with shared blocks."},
        source=suggested(KINDS),
        status_block=either(TRUTH, WHOLE),
        mqtt=TRUTH,
        checksum_toggle=WHOLE,
        checksum_mqtt=WHOLE,
        remote_channels=table(**dict.fromkeys(CHANNEL_KINDS, WHOLE)),
    )
    root = table(
        project=head,
        network=table(**network, **limited("network"), change=table(**network)),
        task=table(watchdog=TRUTH, **limited("task")),
        serial=table(baud=WHOLE, parity=suggested(PARITIES), **per_unit(limited("serial"), "slave_id")),
        io=table(diagnostic_bits=TRUTH, filters=named(WHOLE), **channels),
        expansion=each(module),
        remote=each(module),
        parameters=named(table(default=value, min=NUMBER, max=NUMBER, description=TEXT, online=TRUTH)),
        tags=named(either(TEXT, tag)),
        modbus=table(
            rtu=each(table(**request, disabled_by=TEXT, **per_unit(limited("modbus.rtu.*"), "slave_id"))),
            client=each(
                table(**request, host=TEXT, **per_unit(limited("modbus.client.*"), "slave_id", "port"))
            ),
            server=each(table(**span, table=suggested(SERVER_TABLES.values()), **limited("modbus.server.*"))),
        ),
        mqtt=table(
            **dict.fromkeys(("host", "client_id", "user"), TEXT),
            **dict.fromkeys(
                ("password", "ca_certificate", "client_certificate", "client_key", "license"), secret
            ),
            port=WHOLE,
            clean_session=TRUTH,
            keep_alive_s=WHOLE,
            publish=each(table(**topic, retain=TRUTH)),
            subscribe=each(table(**topic)),
        ),
        call=each(table(["block"], block=TEXT, when=either(TEXT, each(TEXT)), empty=TRUTH)),
    )
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "project.toml", **root}


def schemas():
    return {"fleet.schema.json": json_schema(), "project.schema.json": project_schema()}


if __name__ == "__main__":
    for name, schema in schemas().items():
        (FOLDER / name).write_text(json.dumps(schema, indent=2) + "\n")
