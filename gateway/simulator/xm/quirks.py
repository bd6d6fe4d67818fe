"""What nobody knows without hardware, as switches. The defaults are the likeliest or the harshest answer."""

from dataclasses import dataclass, fields
from typing import Literal, get_args

StartMode = Literal["stopped", "former", "run"]


@dataclass(frozen=True)
class Quirks:
    # The download
    stops_for_download: bool = False
    announce_erases_file: bool = False
    files_take_effect: Literal["confirm", "complete"] = "confirm"
    verifies_figures: bool = True
    refuses_undecodable: bool = False
    refusal: Literal["frame", "silence"] = "frame"
    flash_seconds: float = 0.0
    answers_complete: bool = False
    download_keeps_retained: bool = True
    download_keeps_forces: bool = False
    download_keeps_archive: bool = True
    checksum_bits: int = 64
    address_applies: Literal["complete", "confirm", "power_on"] = "complete"
    zero_address_keeps: bool = False

    # Restarts
    restarts_after_download: bool = True
    restart_delay_seconds: float = 0.0
    restart_seconds: float = 0.1
    mode_after_download: StartMode = "stopped"
    mode_after_power_cut: StartMode = "former"
    mode_after_reset: StartMode = "former"
    detects_mixed_program: bool = False
    cold_reset_keeps_retained: bool = False
    origin_reset_keeps_archive: bool = False

    # TFTP
    acks_last_block: bool = False
    tolerates_retransmission: bool = True
    tftp_answers_from_new_port: bool = True
    program_readable: bool = False
    refuses_absent_archive: bool = False
    archive_bytes: int = 4 * 1024 * 1024

    # The command port
    max_connections: int = 0
    idle_seconds: float = 0.0
    needs_padding: bool = False
    needs_login: bool = False
    max_poll_items: int = 85
    forces_hold: bool = True
    documented_replies: bool = False
    echoes_mode: bool = False
    old_module_codes: bool = False
    two_digit_year: bool = False

    # Modbus
    modbus_download: bool = True
    modbus_answers_in_stop: bool = True
    modbus_high_word_first: bool = False
    modbus_ignores_writes: bool = False

    # Retained values
    initial_values_win: bool = False  # over retained ones, at every start

    def __post_init__(self) -> None:
        for switch in fields(self):
            value, choices = getattr(self, switch.name), get_args(switch.type)
            if choices and value not in choices:
                raise ValueError(f"{switch.name} is one of {', '.join(choices)}, not {value!r}")
            if switch.type in (int, float) and not 0 <= value < 1e9:
                raise ValueError(f"{switch.name} is a number from 0 to a billion, not {value!r}")
