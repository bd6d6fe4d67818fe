from pathlib import Path

import pytest

from gateway.errors import Invalid
from gateway.settings import data_dir_in, load_settings


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "gateway.toml").write_text(text, encoding)
        return load_settings(tmp_path / "gateway.toml")

    return load


def test_variable_overrides_one_setting_of_the_file_and_keeps_the_rest(load, monkeypatch):
    monkeypatch.setenv("XMGW_POLL__INTERVAL", "250ms")
    monkeypatch.setenv("XMGW_SITE", "")
    settings = load('site = "pune"\n[poll]\ninterval = 5\ndrift_interval = "2m"')
    assert (settings.site, settings.poll.interval, settings.poll.drift_interval) == ("pune", 0.25, 120)
    assert load_settings().http.listen == "127.0.0.1:8470"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_from_windows_reads_the_same(load, encoding):
    assert load('# Köln\r\ndata_dir = "/srv/köln"\r\n', encoding).data_dir == Path("/srv/köln")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[poll]\nintervall = 1", "poll.intervall: no such setting. Did you mean poll.interval?"),
        ("[pol]\ninterval = 1", "pol: no such setting. Did you mean poll?"),
        ('listen = "127.0.0.1:1"', "listen: no such setting. Did you mean http.listen?"),
        ('[http]\nsite = "a"', "http.site: no such setting. Did you mean site, above the first [section]?"),
        ("[http]\nallow-insecure = true", "Did you mean http.allow_insecure?"),
        ('SITE = "a"', "SITE: no such setting. Did you mean site?"),
        ('_env_file = "x"', "_env_file: no such setting"),
        ("poll = 5", "poll: this is a section. Write its settings under [poll]"),
        ('[poll]\ninterval = "soon"', "poll.interval: 'soon' is not a duration"),
        ('[http]\nlisten = "8470"', "http.listen: '8470' is not HOST:PORT"),
        ('[http]\nlisten = "0.0.0.0:8470"', "would send tokens over the network in the clear"),
        ('[http]\nlisten = "[::]:8470"', "would send tokens over the network in the clear"),
        ('[http]\ntls_key = "key.pem"', "set both tls_certificate and tls_key"),
        ('[mqtt]\nurl = "ssl://127.0.0.1:8883"', "or mqtts://HOST[:PORT] for TLS"),
        ("[sparkplug]\nenabled = true", "sparkplug.enabled: Sparkplug has no broker. Set mqtt.url or"),
        ('data_dir = ""', "data_dir: this is not a path"),
        ("\nsite = pune", "line 2, column 8). Text and durations need quotes"),
        ('site =\xa0"pune"', "Retype the no-break space"),
        pytest.param("#" * (2**20 + 1), "larger than 1 MiB", id="huge"),
        pytest.param("a = " + "[" * 5000, "", id="deep"),
    ],
)
def test_mistake_is_named_with_its_file(load, tmp_path, text, message):
    with pytest.raises(Invalid) as refusal:
        load(text)
    assert str(refusal.value).startswith(f"{tmp_path}/gateway.toml: ")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("XMGW_HTTP_LISTEN", "x", "XMGW_HTTP_LISTEN: no such setting. Did you mean XMGW_HTTP__LISTEN?"),
        ("XMGW_POLL__INTERVAL", "0", "XMGW_POLL__INTERVAL: poll.interval: "),
        ("XMGW_NETWORK__ALLOW", "127.0.0.0/8", "written as JSON"),
    ],
)
def test_mistake_in_a_variable_names_the_variable(load, monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(Invalid) as refusal:
        load("")
    assert message in str(refusal.value)


def test_every_mistake_is_reported_at_once_and_no_secret_is_repeated(load):
    with pytest.raises(Invalid, match="3 settings are wrong") as refusal:
        load('database_ur = "hunter2"\n[mqtt]\npasword = "hunter2"\nurl = "http://a:hunter2@b"')
    assert "hunter2" not in str(refusal.value.errors)


def test_sparkplug_takes_its_broker_from_either_section(load, tmp_path, monkeypatch):
    monkeypatch.setenv("XMGW_SPARKPLUG__ENABLED", "true")
    for text in ('sparkplug.urls = ["mqtt://127.0.0.1"]', 'mqtt.url = "mqtt://127.0.0.1"'):
        assert [url.get_secret_value() for url in load(text).sparkplug_urls] == ["mqtt://127.0.0.1"]
    assert load_settings(tmp_path / "gateway.toml", only=["site"]).site == "default"
    with pytest.raises(Invalid, match=r"XMGW_SPARKPLUG__ENABLED: .* has no broker"):
        load("")


def test_listening_in_the_clear_is_possible_when_asked_for(load):
    assert load('[http]\nlisten = "0.0.0.0:80"\nallow_insecure = true').http.port == 80
    assert load('[http]\nlisten = "[::1]:80"').http.host == "::1"


def test_secrets_come_from_files_beside_the_settings_and_from_systemd(load, tmp_path, monkeypatch):
    (tmp_path / "url").write_text("postgresql://a:hunter2@db/xm\r\n", "utf-16")
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "mqtt").write_text("file:kept as it is\n")
    text = """
        data_dir = "data"
        database_url = "file:url"
        mqtt = { username = "file:a", password = "credential:mqtt" }
        http = { tls_certificate = "tls.crt", tls_key = "credential:key" }
    """
    with pytest.raises(Invalid) as refusal:
        load(text)
    assert "Add LoadCredential=mqtt:PATH" in str(refusal.value.errors)
    assert data_dir_in(tmp_path / "gateway.toml") == tmp_path / "data"

    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "run"))
    settings = load(text)
    assert settings.store_url == "postgresql://a:hunter2@db/xm"
    assert (settings.mqtt.username, settings.mqtt.password.get_secret_value()) == (
        "file:a",
        "file:kept as it is",
    )
    assert (settings.http.tls_certificate, settings.http.tls_key) == (
        tmp_path / "tls.crt",
        tmp_path / "run/key",
    )
    assert "hunter2" not in repr(settings) + settings.model_dump_json()

    monkeypatch.delenv("CREDENTIALS_DIRECTORY")
    (tmp_path / "run").rename(tmp_path / "service")
    assert load(text).mqtt == settings.mqtt


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"\n", "is empty"), (b"\x81\x00\xff", "not text")]
)
def test_secret_that_cannot_be_read_is_an_error(load, tmp_path, content, cause):
    if content:
        (tmp_path / "url").write_bytes(content)
    with pytest.raises(Invalid, match=f"database_url: .*{cause}"):
        load('database_url = "file:url"')
