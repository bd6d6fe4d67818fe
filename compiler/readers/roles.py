"""Which files make up a project, going by their names."""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from pathlib import PurePosixPath

from compiler.model.diagnostics import Place, refusal


class Role(Enum):
    SETTINGS = auto()
    XMPRJ = auto()
    APP = auto()
    CONFIG = auto()
    MCODE = auto()
    CCODE = auto()
    ARCHIVE = auto()
    MQTT = auto()
    LOGIC = auto()
    SCENARIO = auto()


_BY_NAME = {
    "project.toml": Role.SETTINGS,
    "project.zip": Role.ARCHIVE,
    "mcodeversion.txt": Role.MCODE,
    "mcode.bin": Role.MCODE,
    "ccodeversion.txt": Role.CCODE,
    "ccode.bin": Role.CCODE,
    "mqtt_cnf.txt": Role.MQTT,
}
_BY_ENDING = {".xmprj": Role.XMPRJ, "app.csv": Role.APP, "config.csv": Role.CONFIG, ".logic": Role.LOGIC}
_BACKUP = "_backup_before_update_systemtags.xmprj"
_BUILT = (Role.MCODE, Role.CCODE, Role.MQTT, Role.ARCHIVE)
_MOST_NAMED = 50
_NO_PROJECT_ALONE = (Role.MQTT, Role.LOGIC, Role.SCENARIO)


def is_hidden(name: str) -> bool:
    """Version control, and what macOS and Office leave behind."""
    return name.startswith((".", "~$")) or name == "__MACOSX"


def role_of(path: str) -> Role | None:
    *folders, name = path.lower().split("/")
    if "scenarios" in folders and name.endswith(".toml") and name not in _BY_NAME:
        return Role.SCENARIO
    if name.endswith(_BACKUP):
        return None
    return _BY_NAME.get(name) or next((role for end, role in _BY_ENDING.items() if name.endswith(end)), None)


def project_files(paths: Collection[str], where: str) -> dict[str, str]:
    """The files of the one project among these, by their paths from its own folder.

    That is the highest folder with a project's files. Below it only logic and scenarios count, so that
    copies such as DownloadedFiles/ and a build folder stay out.
    """
    roles = {path: role_of(path) for path in paths if not any(map(is_hidden, path.split("/")))}
    folders = {
        PurePosixPath(path).parent.parts
        for path, role in roles.items()
        if role and role not in _NO_PROJECT_ALONE
    }
    if not folders:
        if len(roles) == 1:  # its content will tell what it is
            return {PurePosixPath(path).name: path for path in roles}
        message = (
            "there is no project here: expected project.toml, an .xmprj file, "
            "App.csv with Config.csv, or McodeVersion.txt with CcodeVersion.txt"
        )
        raise refusal("no-project", message, Place(where))
    depth = min(map(len, folders))
    root, *others = sorted(folder for folder in folders if len(folder) == depth)
    if others:
        names = ", ".join("/".join(folder) for folder in (root, *others))
        raise refusal("several-projects", f"there are several projects ({names}); give one", Place(where))
    prefix = "".join(f"{part}/" for part in root)
    inside = {path.removeprefix(prefix): path for path in sorted(roles) if path.startswith(prefix)}
    return {
        name: path
        for name, path in inside.items()
        if (role := role_of(name)) and ("/" not in name or role in (Role.LOGIC, Role.SCENARIO))
    }


def _why_left_out(path: str) -> str | None:
    """None for a file that nobody would take for source."""
    *folders, name = path.lower().split("/")
    role = role_of(path)
    if role in _BUILT or any(map(is_hidden, path.split("/"))):
        return None
    if role:
        return "it is not in the project's own folder"
    if ".logic" in name:
        return "a block's file must end in .logic"
    if ".toml" in name or ("scenarios" in folders and not name.endswith(".md")):
        return "a scenario is a .toml file in the folder scenarios"
    return None


def left_out(paths: Collection[str], chosen: Mapping[str, str]) -> list[str]:
    """A sentence for each file that looks like source or a scenario, and that `project_files` left out."""
    others = sorted(set(paths).difference(chosen.values()))
    notes = [f"{path} was left out: {why}" for path in others if (why := _why_left_out(path))]
    more = len(notes) - _MOST_NAMED
    return notes[:_MOST_NAMED] + [f"{more} more such files were left out"] * (more > 0)
