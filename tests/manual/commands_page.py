"""docs/reference/commands.md, from the command line's own help."""

import inspect
import re

from gateway.cli.main import COMMANDS, load_command
from tests.manual.markdown import cell, opening, table

# The help names Python's types, and writes ranges as formulas.
_PLAINER = {
    r"<(str|list\[str\])>": "TEXT",
    r"<(int|float)( range)?>": "N",
    r"<(path|file|directory|list\[path\])>": "PATH",
    r"<(?:list\[)?([\w.-]+(\|[\w.-]+)+)\]?>": r"\1",
    r"([\d.]+)<=x<=([\d.]+)": r"\1 to \2",
    r"x>=([\d.]+)": r"at least \1",
}


def _leaves(command, path):
    if not hasattr(command, "commands"):
        yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        if not inner.hidden:
            yield from _leaves(inner, f"{path} {name}")


def _placeholder(argument):
    name = (argument.metavar or argument.name).upper()
    if argument.nargs == -1 and not name.endswith("..."):
        name += "..."
    return name if argument.required or name.startswith("[") else f"[{name}]"


def _row(parameter, context):
    name, meaning = parameter.get_help_record(context)
    if parameter.param_type_name == "argument":
        name, meaning = _placeholder(parameter), meaning.removesuffix("[required]")
    for pattern, plain in _PLAINER.items():
        name, meaning = re.sub(pattern, plain, name), re.sub(pattern, plain, meaning)
    return f"`{name}`", cell(meaning)


def _describe(path, command, depth):
    context = command.context_class(command, info_name=path)
    shown = [one for one in command.params if not one.hidden]
    arguments = [one for one in shown if one.param_type_name == "argument"]
    options = [one for one in shown if one not in arguments and "--json" not in one.opts]
    usage = [path, *map(_placeholder, arguments), *["[OPTIONS]"] * bool(options)]
    usage += ["[--json]"] * any("--json" in one.opts for one in shown)
    rows = [_row(one, context) for one in (*(one for one in arguments if one.help), *options)]
    yield f"{'#' * depth} {path}"
    yield f"```text\n{' '.join(usage)}\n```"
    yield inspect.cleandoc(command.help).replace("<", "&lt;")
    if rows:
        yield table(("Argument or option", "Meaning"), rows)


def commands_page():
    glance = [(f"[`{name}`](#xmgw-{name})", summary) for name, (summary, *_) in COMMANDS.items()]
    parts = [opening("commands"), table(("Command", "Use"), glance)]
    for name, (summary, *_) in COMMANDS.items():
        top = load_command(name)
        is_group = hasattr(top, "commands")
        parts += [f"## xmgw {name}", summary] * is_group
        for path, command in _leaves(top, f"xmgw {name}"):
            parts += _describe(path, command, 2 + is_group)
    return "\n\n".join(parts) + "\n"
