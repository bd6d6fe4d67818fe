"""`make docs` writes the generated pages of the manual."""

from tests.manual.commands_page import commands_page
from tests.manual.settings_page import settings_page
from tests.support import ROOT

PAGES = {"docs/reference/commands.md": commands_page, "docs/reference/settings.md": settings_page}

if __name__ == "__main__":
    for name, write in PAGES.items():
        (ROOT / name).write_text(write(), "utf-8")
