import os

import pytest


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith("XMGW_") or name == "CREDENTIALS_DIRECTORY":
            monkeypatch.delenv(name)
