"""The ranges that the vendor's tool allows, by the names that project.toml gives the settings."""

LIMITS: dict[str, tuple[float, float]] = {
    "network.port": (2, 65534),
    "task.cycle_ms": (5, 2000),
    "task.watchdog_ms": (2, 2000),
    "serial.data_bits": (6, 8),
    "serial.stop_bits": (1, 2),
    "serial.timeout_ms": (50, 65535),
    "serial.retries": (1, 9),
    "serial.send_delay_ms": (0, 65535),
    "serial.minimum_interface": (3.5, 100),
    "serial.slave_id": (0, 247),
    "modbus.rtu.*.slave_id": (0, 255),
    "modbus.rtu.*.poll_ms": (0, 3_600_000),
    "modbus.rtu.*.start": (0, 65535),
    "modbus.rtu.*.length": (1, 100),
    "modbus.client.*.slave_id": (0, 255),
    "modbus.client.*.poll_ms": (0, 3_600_000),
    "modbus.client.*.port": (2, 65534),
    "modbus.client.*.start": (0, 9998),
    "modbus.client.*.length": (1, 255),
    "modbus.server.*.port": (2, 65534),
    "modbus.server.*.start": (0, 9998),
    "modbus.server.*.length": (1, 255),
}
MOST_MODBUS_ENTRIES = {"rtu": 100, "client": 200, "server": 200}
