"""Every route that changes something is called by the console, or is listed here with its reason."""

import re

from tests.api.operations import operations
from tests.support import ROOT

LEFT_OUT = {
    "POST /session/links": "it needs the token itself, which the browser never keeps",
    "POST /folder/plan": "a folder lives in Git, and its CI job or `xmgw plan` sends it",
    "POST /folder/apply": "as for /folder/plan",
    "POST /units/*/probe": "it changes nothing, and its transcript is for a bug report. Diagnose is offered",
    "POST /projects/*/revisions/*/diff": "it stores nothing. The console compares revisions after the upload",
    "DELETE /tags": "the same as DELETE /tags/*, by a rule's target and name",
    "DELETE /tokens/*": "the same as POST /tokens/*/revoke",
}

SCRIPTS = ROOT / "gateway/web/static/js"
TEXT = r"""(?:path)?(?:`[^`]*`|"[^"]*")"""
CALL = re.compile(rf"""\b(?:(post|remove)\(|send\(\s*"(\w+)",\s*url\()\s*({TEXT}|\w+)""")


def loaded(module, found):
    """The module, and all that it imports."""
    if module not in found:
        found[module] = module.read_text()
        for name in re.findall(r"""(?:from | import\()"(\.[^"]+\.js)["]""", found[module]):
            loaded((module.parent / name).resolve(), found)
    return found


def routes_of(argument, script):
    """Each route that it may stand for, with * for what is filled in."""
    text = argument.removeprefix("path").strip('`"') if argument[-1] in '`"' else f"${{{argument}}}"
    text = re.sub(r"^\$\{(this|saver)\.route\}", "/drafts/*", text)  # the editor is given its draft's route
    start = re.match(r"\$\{(\w+)\}", text)
    if not start:
        return {re.sub(r"\$\{[^}]*\}", "*", text).partition("?")[0]}
    (tail,) = routes_of(f'"{text[start.end() :]}"', "")
    values = re.findall(rf"\b{start[1]} = ({TEXT})", script)
    return {head + tail for value in values for head in routes_of(value, script)}


def test_console_calls_every_route_that_changes_something():
    called = {
        f"{method or {'post': 'POST', 'remove': 'DELETE'}[function]} {route}"
        for script in loaded(SCRIPTS / "main.js", {}).values()
        for function, method, argument in CALL.findall(script)
        for route in routes_of(argument, script)
    }
    changing = {
        f"{one.method} {re.sub(r'{[^}]*}', '*', one.path.removeprefix('/api/v1'))}"
        for one in operations()
        if one.method != "GET"
    }
    assert changing - called == LEFT_OUT.keys()
