"""How to run each poller that we compare ourselves with. Their settings name only loopback addresses."""

import json
import os
import shutil
from pathlib import Path

from tests.support import ROOT

COLLECTD = shutil.which("collectd", path="/usr/sbin:/usr/bin")
THINGSBOARD = Path(os.environ.get("THINGSBOARD_PYTHON", ROOT / ".venv-thingsboard" / "bin" / "python"))

# It would ask its maker for updates and install packages, and has no setting against either.
_WITHOUT_CALLING_OUT = """
from thingsboard_gateway import tb_gateway
from thingsboard_gateway.tb_utility import tb_updater, tb_utility
def nothing(*_, **__): pass
tb_updater.TBUpdater.check_for_new_version = tb_utility.TBUtility.install_package = nothing
tb_gateway.main()
"""
# thingsboard-gateway holds back its data until a server has told it its limits.
LIMITS_ASKED, LIMITS_TOLD = "v1/devices/me/rpc/request/", "v1/devices/me/rpc/response/"
NO_LIMITS = json.dumps(
    {"maxInflightMessages": 1000, "maxPayloadSize": 1 << 16, "gatewayRateLimits": {}, "rateLimits": {}}
)


def _block(head, *lines):
    return "\n".join([f"<{head}>", *lines, f"</{head.split()[0]}>"])


def collectd(folder, broker_port, ports, registers):
    """It asks for each register in a request of its own, and publishes each in a message of its own."""
    (types := folder / "types.db").write_text("gauge value:GAUGE:U:U\n")
    data = [
        _block(f'Data "v{n}"', f'Instance "v{n}"', "Type gauge", "RegisterType Uint16", f"RegisterBase {n}")
        for n in range(registers)
    ]
    device = _block("Slave 1", *(f'Collect "v{n}"' for n in range(registers)))
    hosts = [_block(f'Host "m{port}"', 'Address "127.0.0.1"', f'Port "{port}"', device) for port in ports]
    broker = _block('Publish "bench"', 'Host "127.0.0.1"', f'Port "{broker_port}"', "QoS 1")
    lines = [
        *(f'BaseDir "{folder}"', f'TypesDB "{types}"', "FQDNLookup false", "Interval 1"),
        *("LoadPlugin modbus", _block("Plugin modbus", *data, *hosts)),
        *("LoadPlugin mqtt", _block("Plugin mqtt", broker), ""),
    ]
    (file := folder / "collectd.conf").write_text("\n".join(lines))
    return [COLLECTD, "-f", "-C", file], {}


def thingsboard(folder, broker_port, ports, registers):
    """At its best: all registers in one request, no rate limits, and its queue in memory."""
    block = {
        "tag": "v${address}",
        "address": f"0-{registers - 1}",
        "functionCode": 3,
        "type": "16uint",
        "objectsCount": 1,
    }
    common = {
        "host": "127.0.0.1",
        "type": "tcp",
        "method": "socket",
        "unitId": 1,
        "pollPeriod": 1000,
        "timeout": 3,
    }
    common |= {"byteOrder": "BIG", "wordOrder": "BIG", "timeseries": [block], "attributes": []}
    kinds = ("rate", "dpRate", "messagesRate", "deviceRate", "deviceDpRate", "deviceMessagesRate")
    server = {f"{kind}Limits": "0:0" for kind in kinds} | {
        "host": "127.0.0.1",
        "port": broker_port,
        "qos": 1,
        "security": {"type": "accessToken", "accessToken": "none"},
        "reportStrategy": {"type": "ON_RECEIVED"},
        "statistics": {"enable": False},
        "remoteConfiguration": False,
        "remoteShell": False,
        "minPackSendDelayMS": 50,
        "maxPayloadSizeBytes": 8196,
    }
    files = {
        "meters": {
            "name": "meters",
            "logLevel": "ERROR",
            "master": {"slaves": [common | {"deviceName": f"m{port}", "port": port} for port in ports]},
        },
        "logs": {"version": 1, "root": {"level": "ERROR"}},
        "tb_gateway": {
            "thingsboard": server,
            "connectors": [{"type": "modbus", "name": "meters", "configuration": "meters.json"}],
            "storage": {"type": "memory", "max_records_count": 100_000, "read_records_count": 100},
            "grpc": {"enabled": False},
        },
    }
    for name, content in files.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    return [THINGSBOARD, "-c", _WITHOUT_CALLING_OUT], {"TB_GW_CONFIG_DIR": str(folder)}
