"""The files that the vendor's tool compiled, taken as they are."""

from compiler.codes import mqtt
from compiler.codes.image import MQTT, decode_files
from compiler.codes.stream import LINE_END, MAX_FILE_BYTES, is_packed
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.project import Project
from compiler.readers.source import Source
from compiler.readers.text import BYTE_ORDER_MARKS, decode_text


def _restored(name: str, data: bytes, original: bytes, report: Report) -> bytes:
    if original != data:
        message = "its encoding or line ends were changed; it is used as the vendor's tool writes it"
        report.warning("file-restored", message, Place(name))
    return original


def read_code_file(name: str, data: bytes, report: Report) -> bytes:
    """MCode or CCode, with any change by an editor or version control undone."""
    if is_packed(data) or len(data) > MAX_FILE_BYTES:
        return data
    lines = [line.strip() for line in decode_text(data, name).split("\n")]
    return _restored(name, data, b"".join(line.encode() + LINE_END for line in lines if line), report)


def read_mqtt_file(name: str, data: bytes, report: Report) -> bytes:
    if len(data) > MAX_FILE_BYTES:
        raise refusal("source-too-large", f"the file is larger than {MAX_FILE_BYTES >> 20} MiB", Place(name))
    text = decode_text(data, name).encode() if data.startswith(BYTE_ORDER_MARKS) or b"\0" in data else data
    if not text.strip():
        raise refusal("mqtt-file-missing", "the file is empty; compile the project again", Place(name))
    if not mqtt.is_configured(text):
        text = LINE_END.join(text.split()) + LINE_END
    elif b"\r" not in text:
        text = text.replace(b"\n", LINE_END)
    return _restored(name, data, text, report)


def read_compiled(source: Source, names: tuple[str, str], mqtt_file: bytes | None, report: Report) -> Project:
    """`names` are those of MCode and CCode."""
    program, configuration = (read_code_file(name, source[name], report) for name in names)
    project = decode_files(program, configuration, mqtt_file or mqtt.UNUSED, names)
    report.extend(project.compiled.warnings if project.compiled else ())
    # The layout of 2023 had another checksum.
    if project.mqtt_term and not project.uses_mqtt and project.compiled and not project.compiled.early:
        cause = f"its checksum does not fit {names[0]}"
        if mqtt_file is None:
            message = f"{cause} alone: add the project's {MQTT}, or take both files from one compilation"
            report.error("mqtt-file-missing", message, Place(names[1], 3))
        else:
            message = f"{cause}: they seem to come from different compilations. Compile the project again"
            report.warning("mixed-files", message, Place(names[1], 3))
    return project
