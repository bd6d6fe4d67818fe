"""Text in the encodings that editors and spreadsheets save."""

import codecs
import re
from contextlib import suppress

from compiler.model.diagnostics import Place, Report, refusal

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Not Western text: a character in UTF-8, or a whole word in another alphabet.
_NOT_1252 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}|[\x80-\xff]{5}")
# Western words keep some plain letters; a shorter word without any is probably in another alphabet.
_DOUBTFUL = re.compile(rb"(?<![A-Za-z\x80-\xff])[\xa1-\xff][\x80-\xff]++(?![A-Za-z])|[\x80-\xff]{4}")
BYTE_ORDER_MARKS = tuple(mark for mark, _ in _MARKS)


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8",) if not data.isascii() and _NOT_1252.search(data) else ("utf-8", "cp1252")


def decode_text(data: bytes, name: str) -> str:
    """The text, without a byte-order mark and with every line end as LF."""
    if data.startswith(_WORKBOOKS):
        message = "this is a workbook or an archive, not text; save it as CSV or plain text"
        raise refusal("not-text", message, Place(name))
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # DOS programs end a file with Ctrl-Z.
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    message = "this is not text in UTF-8, UTF-16 or Windows-1252, or it is damaged; save it again as UTF-8"
    raise refusal("not-text", message, Place(name))


def exact_text(data: bytes, name: str) -> tuple[str, str]:
    """The text with its byte-order mark and its own line ends, and the encoding that gives `data` back."""
    decode_text(data, name)
    for encoding in _encodings(data):
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
        encoding = encoding.removesuffix("-sig")
        with suppress(UnicodeDecodeError):
            return data.decode(encoding), encoding
    raise AssertionError("decode_text has read it")


def warn_of_code_page(data: bytes, name: str, report: Report) -> None:
    """For text that is read as Windows-1252, but may be in another code page."""
    if data.isascii() or "cp1252" not in _encodings(data) or not (found := _DOUBTFUL.search(data)):
        return
    try:
        data.decode()
    except UnicodeDecodeError:
        message = (
            f"the file is not UTF-8, so {found[0].decode('cp1252', 'replace')!r} was read as Windows-1252; "
            "if that is wrong, save it as UTF-8"
        )
        report.warning("code-page", message, Place(name, data.count(b"\n", 0, found.start()) + 1))
