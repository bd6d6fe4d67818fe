"""Results as JUnit XML, which GitHub Actions, GitLab and Jenkins show test by test."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.output import save

JUnit = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the results as JUnit XML.")]

_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True, slots=True)
class Case:
    suite: str
    name: str
    file: str
    failures: Sequence[str] = ()
    notes: Sequence[str] = ()


def _text(text: str) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def _counts(cases: Sequence[Case]) -> dict[str, str]:
    return {
        "tests": str(len(cases)),
        "failures": str(sum(bool(one.failures) for one in cases)),
        "errors": "0",
    }


def write_junit(file: Path | None, cases: Sequence[Case]) -> None:
    if file is None:
        return
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    root = Element("testsuites", _counts(cases), name="xmgw")
    for name, group in groupby(cases, lambda case: case.suite):
        members = list(group)
        suite = SubElement(root, "testsuite", _counts(members), name=_text(name))
        for case in members:
            # GitLab takes two cases of one class and name for one, so the class has the file.
            names = {"classname": f"{name}.{Path(case.file).stem}", "name": case.name, "file": case.file}
            element = SubElement(suite, "testcase", {key: _text(text) for key, text in names.items()})
            if case.failures:
                failure = SubElement(element, "failure", message=_text(case.failures[0]))
                failure.text = _text("\n".join(case.failures))
            if case.notes:
                SubElement(element, "system-out").text = _text("\n".join(case.notes))
    indent(root)
    save(file, tostring(root, "utf-8", xml_declaration=True) + b"\n")
