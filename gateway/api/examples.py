"""An example for each operation in the OpenAPI document.

They name a unit or project `example`, and are dry runs where they can be, so that trying one changes little.
"""

from typing import Any

Json = dict[str, Any]

# For required fields and parameters, by name. Any other gets a value from its schema.
_VALUES: Json = {
    "to": ["example"],
    "tag": "W4:000",
    "values": {"start_level": 180},
    "window": "sat,sun 22:00-04:00 Europe/Berlin",
    "reason": "say why",
    "sha256": "0" * 64,
    "range": "127.0.0.1/32",
    "address": "127.0.0.1",
}
# Whole bodies, by operation.
_BODIES: Json = {
    "add_unit": {"name": "example", "host": "127.0.0.1", "model": "XM-14-DT", "enabled": False},
    "edit_unit": {"labels": {"area": "east"}},
    "import_inventory": "name,host,model,enabled\nexample-2,127.0.0.2,XM-14-DT,false\n",
    "store_profile": 'name = "example"\n\n[tags]\nlevel = "holding:0"\n',
    "import_blackouts": "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART;VALUE=DATE:20001225\nRRULE:FREQ=YEARLY\n"
    "SUMMARY:Holiday\nEND:VEVENT\nEND:VCALENDAR\n",
    "add_silence": {"target": "example", "duration": "1h", "note": "say why"},
    "force_values": {"values": {"W4:000": 25}, "duration": "1m"},
    "set_tag_rule": {"target": "example", "name": "W4:000", "record": True},
    "set_parameters": {"to": ["example"], "values": {"start_level": 180}, "dry_run": True},
    "create_draft": {"project": "example", "model": "XM-14-DT"},
    "create_token": {"name": "example", "roles": ["viewer"]},
}
_ALWAYS: Json = {"dry_run": True, "target": "example"}  # in a change, even where they may be left out


def _value(name: str, schema: Json, schemas: Json) -> Any:
    if name in _VALUES:
        value = _VALUES[name]
        return [value] if schema.get("type") == "array" and not isinstance(value, list) else value
    schema = schema.get("anyOf", [schema])[0]
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    if offered := schema.get("examples") or schema.get("enum"):
        return offered[0]
    if fields := schema.get("properties"):
        required = {one: _value(one, fields[one], schemas) for one in schema.get("required", ())}
        return required | {one: value for one, value in _ALWAYS.items() if one in fields}
    if schema.get("type") == "array":
        return [_value("", schema.get("items", {}), schemas)]
    plain = {"integer": 1, "number": 1, "boolean": False, "object": {}, "date": "2099-12-31"}
    plain["date-time"] = "2099-12-31T22:00:00Z"
    return plain.get(str(schema.get("format") or schema.get("type")), "1" if name == "number" else "example")


def add_examples(operation: Json, schemas: Json) -> None:
    for parameter in operation.get("parameters", ()):
        if parameter["name"] == "dry_run":
            parameter["example"] = True
        elif parameter.get("required"):
            parameter["example"] = _value(parameter["name"], parameter["schema"], schemas)
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        if operation["operationId"] in _BODIES:
            content["example"] = _BODIES[operation["operationId"]]
        elif media_type == "application/json":
            content["example"] = _value("", content["schema"], schemas)
        else:
            content["x-file"] = "fleet.zip" if operation["operationId"].endswith("folder") else "project.zip"
