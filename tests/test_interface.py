"""The names that users' scripts depend on. Add to `interface.txt`, and never take from it."""

import json
import re
from pathlib import Path

from gateway.api.app import describe_api
from gateway.cli.main import COMMANDS, load_command
from gateway.settings import Settings, load_settings, setting_names
from tests.support import ROOT

PINNED = Path(__file__).with_name("interface.txt")


def commands(command, path):
    flags = sorted(
        flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"
    )
    if not hasattr(command, "commands"):
        yield f"xmgw {path}", flags
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def interface():
    """Each command, route, JSON document and section of the settings, with the names in it."""
    api = json.loads(describe_api())
    found = {name: flags for top in COMMANDS for name, flags in commands(load_command(top), top)}
    for path, operations in api["paths"].items():
        for method, operation in operations.items():
            queries = [one["name"] for one in operation.get("parameters", ()) if one["in"] != "path"]
            found[f"{method.upper()} {path}"] = sorted(queries)
    for name, schema in api["components"]["schemas"].items():
        found[f"json {name}"] = sorted(schema.get("properties", schema.get("enum", ())))
    for section, _, name in (name.rpartition(".") for name in setting_names()):
        found.setdefault(f"settings [{section}]", []).append(name)
    return found


def test_no_public_name_is_lost_or_left_unpinned():
    lines = (line.partition(" ->") for line in PINNED.read_text().splitlines())
    pinned = {name: set(members.split()) for name, _, members in lines}

    assert {name: set(members) for name, members in interface().items()} == pinned


def test_the_commented_settings_file_has_every_setting_and_changes_none():
    file, section, described = ROOT / "config" / "gateway.toml", "", set()
    for line in file.read_text().splitlines():
        if header := re.match(r"(?:# \[)?\[(\w+)\]", line):
            section = f"{header[1]}."
        elif setting := re.match(r"# (\w+) = ", line):
            described.add(
                section[:-1] if section in ("webhooks.", "secrets.", "notify.") else section + setting[1]
            )

    assert described == set(setting_names())
    assert load_settings(file) == Settings()


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name}: {path}#{anchor}"
