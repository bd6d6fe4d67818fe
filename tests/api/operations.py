"""Every operation in the OpenAPI document, and a sound request for each."""

import json
from dataclasses import dataclass

from compiler.readers.source import pack_source
from gateway.api.app import describe_api
from tests.programs import small

WINDOW = "sat,sun 22:00-04:00 UTC"


@dataclass(frozen=True)
class Operation:
    name: str
    method: str
    path: str
    description: dict

    @property
    def roles(self):
        return [role for scheme in self.description.get("security", ()) for role in scheme["token"]]

    @property
    def permission(self):
        return self.description.get("x-permission")

    @property
    def queries(self):
        return {one["name"] for one in self.description.get("parameters", ()) if one["in"] == "query"}

    def request(self, unit, id=1):
        """httpx's arguments, naming this unit wherever the operation can name one."""
        name = "small" if "/projects/" in self.path else "mcp4" if "/profiles/" in self.path else unit
        path = self.path.format(name=name, id=id, number=1).removeprefix("/api/v1")
        values = {"tag": "Mark", "name": "Mark", "unit": unit, "target": unit, "from": "2098-12-30T00:00Z"}
        values |= {"version": "1", "file": "a.toml"} if "/drafts/" in self.path else {}
        request = {
            "method": self.method,
            "url": path,
            "params": {k: v for k, v in values.items() if k in self.queries},
        }
        if self.description.get("requestBody", {}).get("required"):
            body = _bodies(unit).get(self.name) or self._example(unit)
            request["content" if isinstance(body, bytes) else "json"] = body
        return request

    def _example(self, unit):
        """The document's own, for this unit and no dry run."""
        (content,) = self.description["requestBody"]["content"].values()
        if isinstance(example := content["example"], str):
            return example.encode()
        body = json.loads(json.dumps(example).replace('"example"', json.dumps(unit)))
        return {name: value for name, value in body.items() if name != "dry_run"}


def _bodies(unit):
    return {
        "add_unit": {"name": "new", "host": "127.0.0.1", "model": "XM-14-DT", "enabled": False},
        "edit_unit": {"note": "edited"},
        "import_inventory": f"name,host,model,enabled\n{unit},127.0.0.1,XM-14-DT,false\n".encode(),
        "discover_units": {"range": "0.0.0.0/0"},  # refused for its size, should it get that far
        "adopt_units": {"to": [unit], "project": "small"},
        "export_selection": {"to": [unit]},
        "back_up_units": {"to": [unit]},
        "set_clocks": {"to": [unit]},
        "reset_unit": {"kind": "warm"},
        "force_values": {"values": {"Sum": 1}},
        "push_revision": pack_source(small(2)),
        "withdraw_revision": {"reason": "it trips"},
        "plan_folder": pack_source({"fleet.toml": b"projects = {}"}),
        "apply_folder": pack_source({"fleet.toml": b"[[blackout]]\nfirst = 2098-06-01"}),
        "diff_source": pack_source(small(2)),
        "start_rollout": {"project": "small", "to": [unit], "approval": "start"},
        "change_address": {"network": {"address": "127.0.0.1"}, "options": {"approval": "start"}},
        "add_window": {"window": WINDOW, "target": unit},
        "add_blackout": {"first": "2099-01-01", "target": unit},
        "add_schedule": {
            "name": "new",
            "project": "small@1",
            "to": [unit],
            "window": WINDOW,
            "approval": "start",
        },
        "set_tag_rule": {"target": unit, "name": "Mark"},
        "store_profile": b"name = 'new'",
        "create_draft": {"project": "small", "unit": unit},
        "create_token": {"name": "new", "role": "admin"},
    }


def operations():
    return [
        Operation(description["operationId"], method.upper(), path, description)
        for path, methods in json.loads(describe_api())["paths"].items()
        for method, description in methods.items()
    ]
