import sys

import pytest

from gateway.errors import GatewayError
from gateway.settings import load_settings, notifications, oidc
from gateway.store.engine import open_engine

OIDC = """
[oidc]
issuer = "https://127.0.0.1"
client_id = "a"
groups = [{ name = "it", roles = ["admin"] }]
"""


@pytest.mark.parametrize(
    ("module", "extra", "text"),
    [
        (notifications, "notify", '[[notify]]\nname = "a"\nurls = "json://127.0.0.1"'),
        (oidc, "oidc", OIDC),
    ],
    ids=["notify", "oidc"],
)
def test_settings_that_need_a_missing_extra_say_how_to_install_it(module, extra, text, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "find_spec", lambda _name: None)
    (file := tmp_path / "gateway.toml").write_text(text)
    with pytest.raises(GatewayError, match=rf"pip install '\.\[{extra}\]'"):
        load_settings(file)


def test_postgresql_without_its_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(GatewayError, match=r"pip install '\.\[postgres\]'"):
        open_engine("postgresql://xmgw@127.0.0.1/xmgw")
