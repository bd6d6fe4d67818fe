"""The XML of a project file, read within limits. Each element remembers its line."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from compiler.model.diagnostics import Place, Report, refusal
from compiler.readers.text import decode_text

T = TypeVar("T")

MAX_DEPTH = 32
MAX_ELEMENTS = 500_000

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


@dataclass(slots=True)
class Element:
    name: str
    attributes: dict[str, str]
    place: Place
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def all(self, *path: str) -> Iterator["Element"]:
        for child in self.children:
            if child.name == path[0]:
                yield from child.all(*path[1:]) if path[1:] else (child,)

    def first(self, name: str) -> "Element | None":
        return next(self.all(name), None)

    def value(self, name: str) -> str:
        """The attribute or child of that name, trimmed; empty if there is neither."""
        if name in self.attributes:
            return self.attributes[name].strip()
        child = self.first(name)
        return child.text.strip() if child else ""

    def flag(self, name: str) -> bool:
        return self.value(name).lower() in ("true", "1")

    def place_of(self, name: str) -> Place:
        return (self.first(name) or self).place

    def parsed(self, name: str, parse: Callable[[str], T], missing: T, report: Report) -> T:
        """A value that `parse` refuses is reported, and `missing` stands in so that reading can go on."""
        if not (text := self.value(name)):
            return missing
        try:
            return parse(text)
        except ValueError as error:
            report.error("bad-value", str(error), self.place_of(name).at(name))
            return missing

    def number(self, name: str, report: Report, missing: int = 0) -> int:
        return self.parsed(name, _whole_number, missing, report)


def _whole_number(text: str) -> int:
    # The tool keeps some whole numbers as decimals, and writes those as 500.0.
    if not re.fullmatch(r"-?[0-9]{1,20}(\.0*)?", text):
        raise ValueError(f"{text!r} is not a whole number")
    return int(text.partition(".")[0])


class _TreeBuilder(ContentHandler):
    def __init__(self, file: str, parser: DefusedExpatParser) -> None:
        super().__init__()
        self._file = file
        self._parser = parser
        self._count = 0
        self.document = Element("", {}, Place(file))
        self._open: list[tuple[Element, list[str]]] = [(self.document, [])]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        place = Place(self._file, self._parser.getLineNumber())
        self._count += 1
        if len(self._open) > MAX_DEPTH:
            raise refusal("xml-limit", f"elements are nested more than {MAX_DEPTH} deep", place)
        if self._count > MAX_ELEMENTS:
            raise refusal("xml-limit", f"the file has more than {MAX_ELEMENTS:,} elements", place)
        # Any prefix may stand for the schema namespace, as in xsi:type.
        element = Element(name, {key.rpartition(":")[2]: value for key, value in attrs.items()}, place)
        self._open[-1][0].children.append(element)
        self._open.append((element, []))

    def characters(self, content: str) -> None:
        self._open[-1][1].append(content)

    def endElement(self, name: str) -> None:
        element, pieces = self._open.pop()
        element.text = "".join(pieces)


def read_document(data: bytes, file: str) -> Element:
    """The XMProject element."""
    # An editor that saves in another encoding leaves the declaration at utf-16, so the bytes decide.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), decode_text(data, file))
    parser = DefusedExpatParser(forbid_dtd=True)
    builder = _TreeBuilder(file, parser)
    parser.setContentHandler(builder)
    try:
        parser.feed(text.encode(errors="replace"))
        parser.close()
    except DefusedXmlException:
        message = "it declares a DOCTYPE or entities, which no project file has. Remove the declaration"
        raise refusal("xml-entity", message, Place(file, parser.getLineNumber())) from None
    except SAXParseException as error:
        message = f"the XML is damaged ({error.getMessage()}). Save the project again, or use its .xmprjbkp"
        place = Place(file, error.getLineNumber(), (error.getColumnNumber() or 0) + 1)
        raise refusal("xml-syntax", message, place) from None
    except (LookupError, ValueError):
        raise refusal("xml-syntax", "the XML declaration is damaged", Place(file, 1)) from None
    if (root := builder.document.first("XMProject")) is None:
        raise refusal("xml-syntax", "this is no project file: its root is not XMProject", Place(file, 1))
    return root
