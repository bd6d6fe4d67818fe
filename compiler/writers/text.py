"""A Project as a text project. Of several attempts, the first that compiles to the same rows is used."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from compiler.codes.image import MQTT
from compiler.model.diagnostics import refusal
from compiler.model.instructions import BY_NAME
from compiler.model.lifting import Lifter
from compiler.model.project import FunctionBlock, Project
from compiler.model.rungs import KEYWORDS, Contact, Rung, Series, Style, name_text, rung_text, term_text
from compiler.readers.logic import MAIN, SUFFIX
from compiler.readers.project_toml import FILE
from compiler.writers.proof import loss
from compiler.writers.recovery import Recovery
from compiler.writers.secrets import with_named_password
from compiler.writers.toml import write_project_toml

_STYLES = (Style.EQUATION, Style.XMPS2000, Style.LADDER)  # the first that gives the same rows is used


@dataclass(frozen=True)
class _Attempt:
    style: Style
    blocks: Sequence[Sequence[Rung]]
    functions: Sequence[FunctionBlock] = ()


def write_text_project(project: Project) -> dict[str, bytes]:
    """project.toml, main.logic and a file for each block. CompileError if no text gives the same rows."""
    if interrupt := next((block for block in project.blocks if block.interrupt), None):
        message = f"{interrupt.name} is an interrupt block, which a text project cannot hold"
        raise refusal("not-convertible", message, interrupt.place)
    project, secrets = with_named_password(_with_callable_functions(project))
    settings = {FILE: write_project_toml(project).encode()}
    if project.mqtt:
        settings[MQTT] = project.mqtt
    for attempt in _attempts(project):
        files = settings | {name: text.encode() for name, text in _logic_files(project, attempt).items()}
        if (cause := loss(project, files)) is None:
            return files | secrets
    raise refusal(
        "not-convertible", f"it cannot be written as a text project: {cause}. Keep its present form"
    )


def _with_callable_functions(project: Project) -> Project:
    """The vendor's tool lets a function block's name hold spaces, or be that of one of our instructions."""
    old = [function.name for function in project.function_blocks]
    plain = (
        re.sub(r"\W", "_", name if name[:1].isalpha() else f"Block_{name}", flags=re.ASCII) for name in old
    )
    names = dict(zip(old, distinct_names(plain, [MAIN, *BY_NAME, *KEYWORDS]), strict=True))

    def call(rung: Rung) -> Rung:
        block = rung.block
        return replace(rung, block=replace(block, name=names[block.name])) if block and block.user else rung

    return replace(
        project,
        tags=tuple(replace(tag, owner=names.get(tag.owner, tag.owner)) for tag in project.tags),
        blocks=tuple(replace(b, written=b.written and tuple(map(call, b.written))) for b in project.blocks),
        function_blocks=tuple(replace(f, name=names[f.name]) for f in project.function_blocks),
    )


def _attempts(project: Project) -> Iterator[_Attempt]:
    """From the nearest to what its author wrote down to a rung for each row."""
    if all(block.rungs is not None for block in project.blocks):
        written = [block.written or block.rungs or () for block in project.blocks]
        yield from (_Attempt(style, written, project.function_blocks) for style in _STYLES)
        if project.function_blocks:
            yield from (_Attempt(style, [block.rungs or () for block in project.blocks]) for style in _STYLES)
    recovery = Recovery(project)
    folded = [
        _Attempt(style, [recovery.folded(block, style) for block in project.blocks]) for style in _STYLES
    ]
    yield from sorted(folded, key=lambda attempt: sum(map(len, attempt.blocks)))
    yield _Attempt(Style.EQUATION, [recovery.literal(block) for block in project.blocks])


def distinct_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Names that are safe as file names and as CSV cells, and that differ by more than case."""
    used = {name.casefold() for name in taken}
    result = []
    for name in names:
        stem = candidate = re.sub(r"[^\w-]+", "_", name)[:60].strip("_-") or "Block"
        count = 1
        while candidate.casefold() in used:
            count += 1
            candidate = f"{stem}_{count}"
        used.add(candidate.casefold())
        result.append(candidate)
    return result


def _logic_files(project: Project, attempt: _Attempt) -> dict[str, str]:
    files = {}
    for function in attempt.functions:
        sides = (("INPUT", function.inputs), ("OUTPUT", function.outputs))
        pins = "".join(f"{word} {name_text(pin)} : {kind};\n" for word, side in sides for pin, kind in side)
        files[function.name] = f"FUNCTION_BLOCK;\n{pins}\n{_rungs_text(function.rungs)}"
    names = distinct_names((block.name for block in project.blocks), [MAIN, *files])
    files |= {name: _rungs_text(rungs) for name, rungs in zip(names, attempt.blocks, strict=True)}
    files[MAIN] = _main_text(project, names, attempt.style)
    return {name + SUFFIX: text or "# No rungs.\n" for name, text in files.items()}


def _main_text(project: Project, names: Sequence[str], style: Style) -> str:
    lifter = Lifter(project)
    lines = []
    if style is not Style.EQUATION:
        lines += [
            "# Gives the rows that the vendor's tool would, and so the same checksum.",
            f"STYLE {style};",
            "",
        ]
    for position, (name, block) in enumerate(zip(names, project.blocks, strict=True)):
        word, conditions = "CALL", block.conditions
        if position < project.power_up_blocks:
            word, conditions = "POWER_UP", conditions[1:]
        contacts = tuple(Contact(lifter.name(ref.address), ref.negated) for ref in conditions)
        guard = f"IF {term_text(Series(contacts))} THEN " if contacts else ""
        lines.append(f"{guard}{word} {name_text(name)};")
    return "".join(f"{line}\n" for line in lines)


def _rungs_text(rungs: Iterable[Rung]) -> str:
    lines: list[str] = []
    for rung in rungs:
        if rung.comment:
            lines += [""] * bool(lines) + [f"# {line}".rstrip() for line in rung.comment.splitlines()]
        lines.append(rung_text(rung))
    return "".join(f"{line}\n" for line in lines)
