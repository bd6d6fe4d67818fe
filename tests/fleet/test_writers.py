"""Who may assign to which field of a Unit."""

import ast
from collections import defaultdict

from gateway.fleet.unit import Unit
from tests.support import ROOT


def test_each_field_of_a_unit_has_one_writer():
    writers = defaultdict(set)
    for file in (ROOT / "gateway").rglob("*.py"):
        if "simulator" in file.parts:
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if assigned and ast.unparse(node.value) in ("unit", "self.unit", "self._unit"):
                writers[node.attr].add(file.stem)

    assert writers["reading"] == {"poller"} and writers["program"] == {"programs"}
    fields = vars(Unit(1, None, None))
    assert {name: files for name, files in writers.items() if name in fields and len(files) > 1} == {}
