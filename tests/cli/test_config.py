import json
from datetime import UTC, datetime, timedelta

import trustme

from tests.api.test_tls import issue
from tests.support import xmgw


def test_check_warns_of_what_is_unsafe_refuses_what_is_wrong_and_creates_nothing(tmp_path):
    issue(tmp_path, trustme.CA(), not_after=datetime.now(UTC) + timedelta(days=9))
    file = tmp_path / "gateway.toml"
    file.write_text("""
        data_dir = "data"
        http = { listen = "0.0.0.0:8470", tls_certificate = "tls.crt", tls_key = "tls.key" }
        metrics = { open = true }
        mqtt = { username = "a", password = "hunter2" }
    """)
    file.chmod(0o644)
    checked = xmgw("config", "check", file, "--json")
    assert checked.returncode == 0
    assert [warning.partition(":")[0] for warning in json.loads(checked.stdout)["warnings"]] == [
        "http.tls_certificate",
        "metrics.open",
        "network.allow",
        "mqtt.password",
    ]
    shown = xmgw("config", "show", env={"XMGW_CONFIG": str(file), "XMGW_POLL__INTERVAL": "2s"}).stdout
    assert 'mqtt.password = "**********"' in shown
    assert "poll.interval = 2.0" in shown
    assert not (tmp_path / "data").exists()

    refused = xmgw("config", "check", "--config", file, env={"XMGW_DATABASE_URL": "mysql://a:hunter2@db/xm"})
    assert (refused.returncode, "postgresql://USER@HOST" in refused.stderr) == (1, True)
    assert "hunter2" not in refused.stderr
