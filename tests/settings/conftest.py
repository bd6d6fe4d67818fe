import os

import pytest


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch, tmp_path):
    monkeypatch.setattr("gateway.settings.section._OF_THE_SERVICE", tmp_path / "service")
    for name in list(os.environ):
        if name.startswith("XMGW_") or name == "CREDENTIALS_DIRECTORY":
            monkeypatch.delenv(name)
