"""Loaded by schemathesis. Aims its requests at things that exist, and its addresses at our own simulators."""

import json
import os
import zlib

import schemathesis

# The host and ports of a simulated unit that the requests are free to register, change and remove.
SPARE = json.loads(os.environ["FUZZ_SPARE"])
_UPSETTING = {"edit_unit", "remove_unit", "reset_unit", "change_address", "replace_unit"}
_KNOWN = {"to": ["all"], "target": "all", "unit": "press", "project": "small", "model": "XM-14-DT"}
_KNOWN |= {"window": "sat 22:00-04:00 UTC", "tag": "Mark", "waves": "100%"}

schemathesis.serializer.alias("application/toml", "application/octet-stream")


def _make_real(name, case, dice):
    """Random names would all end at a 404."""
    collection = case.operation.path.removeprefix("/api/v1/").partition("/")[0]
    unit = "spare" if name in _UPSETTING else "press"
    thing = {"units": unit, "projects": "small", "profiles": "mcp4", "schedules": "weekly"}.get(
        collection, "a"
    )
    real = {"name": thing, "number": 1, "id": dice // 4 % 3 + 1}
    for key in case.path_parameters or ():
        case.path_parameters[key] = real.get(key, case.path_parameters[key])
    for part in (case.query, case.body):
        if isinstance(part, dict):
            part.update({key: _KNOWN[key] for key in part if key in _KNOWN and dice // 12 % 4})


def _pin(name, case):
    """Set even where they were left out or are null: the defaults are ports that we did not open."""
    body = case.body if isinstance(case.body, dict) else {}
    if name in ("add_unit", "edit_unit"):
        body.update(SPARE)
    elif name == "discover_units":
        body.update(SPARE)
        body["range"] = f"{body.pop('host')}/32"
    elif name == "change_address" and isinstance(body.get("network"), dict):
        body["network"].update(address=SPARE["host"], host=SPARE["host"])
    elif name == "replace_unit":
        body["host"] = SPARE["host"]
    elif name == "import_inventory":
        case.query = {**(case.query or {}), "dry_run": "true"}
    elif name.startswith("revoke_") and (case.path_parameters or {}).get("name") == "admin":
        case.path_parameters["name"] = "a"


@schemathesis.hook
def before_call(_context, case, _arguments):
    name = case.operation.definition.raw["operationId"]
    dice = zlib.crc32(ascii((case.path_parameters, case.query, case.body)).encode())
    if dice % 4 or case.operation.path.endswith("/doctor"):  # the test looks for its trace
        _make_real(name, case, dice)
    _pin(name, case)
    if name in _UPSETTING and case.path_parameters["name"] == "press":  # it learns names from replies
        case.path_parameters["name"] = "spare"
