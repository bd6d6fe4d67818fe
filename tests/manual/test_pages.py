import re

import pytest

from tests.manual.__main__ import PAGES
from tests.support import ROOT

DOCS = ROOT / "docs"


@pytest.mark.parametrize("name", PAGES)
def test_generated_page_is_current(name):
    if (ROOT / name).read_text("utf-8") != PAGES[name]():
        pytest.fail(f"{name} is out of date. Run `make docs`", pytrace=False)


def test_index_leads_to_every_page():
    linked = set(re.findall(r"\]\(([^)#]+)", (DOCS / "README.md").read_text("utf-8")))
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}

    assert pages - linked == {"README.md"}
