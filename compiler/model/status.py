"""The status words (area S3) of all models, under the names that the vendor's tool gives them."""

from dataclasses import dataclass

from compiler.model.addresses import Address, DataType


@dataclass(frozen=True, slots=True)
class StatusWord:
    number: int
    name: str
    type: DataType
    writable: bool

    @property
    def address(self) -> Address:
        return Address("S3", self.number)


# A name that ends in _W may be written. CLENT is the vendor's spelling.
_TABLE = (
    (0, "STATUS_FIRMWARE_VER_R", DataType.STRING),
    (2, "STATUS_BOOTLOADER_VER_R", DataType.REAL),
    (4, "STATUS_LOGIC_SCAN_TIME_ms_R", DataType.WORD),
    (5, "STATUS_PLC_MODE_R", DataType.WORD),
    (6, "STATUS_SD_CARD_R", DataType.WORD),
    (7, "STATUS_ON_BOARD_IO_R", DataType.WORD),
    (8, "STATUS_PRG_R", DataType.WORD),
    (9, "STATUS_MODBUS_RTU_MASTER_R", DataType.WORD),
    (10, "STATUS_MODBUS_TCP_CLENT_R", DataType.WORD),
    (11, "STATUS_EXPN_IO_ERR_R", DataType.WORD),
    (12, "STATUS_EXPN_MISMATCH_ERR_R", DataType.WORD),
    (13, "STATUS_EXPN_ID_ERR_R", DataType.WORD),
    (14, "STATUS_EXPN_MODE_ERR_R", DataType.WORD),
    (15, "STATUS_HARDWARE_ERR_R", DataType.WORD),
    (16, "STATUS_INTEGER_OVERFLOW_R", DataType.BOOL),
    (17, "STATUS_FLOATING_POINT_OVERFLOW_R", DataType.BOOL),
    (18, "STATUS_MOD_TCP_SERVER_RESPONSE_TIME_ms_R", DataType.WORD),
    (19, "STATUS_MOD_TCP_CLIENT_LINK_TIME_ms_R", DataType.WORD),
    (20, "STATUS_MOD_RTU_MASTER_LINK_TIME_ms_R", DataType.WORD),
    (21, "STATUS_MOD_RTU_SLAVE_RESPONSE_TIME_ms_R", DataType.WORD),
    (22, "STATUS_HOURS_R", DataType.WORD),
    (23, "STATUS_MINS_R", DataType.WORD),
    (24, "STATUS_SECS_R", DataType.WORD),
    (25, "STATUS_DATE_R", DataType.WORD),
    (26, "STATUS_MONTH_R", DataType.WORD),
    (27, "STATUS_YEAR_R", DataType.WORD),
    (28, "STATUS_WRITE_HOURS_W", DataType.WORD),
    (29, "STATUS_WRITE_MINS_W", DataType.WORD),
    (30, "STATUS_WRITE_SECS_W", DataType.WORD),
    (31, "STATUS_WRITE_DATE_W", DataType.WORD),
    (32, "STATUS_WRITE_MONTH_W", DataType.WORD),
    (33, "STATUS_WRITE_YEAR_W", DataType.WORD),
    (34, "STATUS_WRITE_RTC_BIT_W", DataType.BOOL),
    (35, "STATUS_TOTAL_RUNGS_R", DataType.WORD),
    (36, "STATUS_MQTT_CONNECTED_R", DataType.BOOL),
    (37, "STATUS_MQTT_ERROR_R", DataType.BOOL),
    (38, "STATUS_MQTT_ERROR_CODE_R", DataType.BYTE),
    (39, "STATUS_MQTT_STATE_R", DataType.BYTE),
    (49, "STATUS_PLC_RUN_STOP_W", DataType.BOOL),
    (50, "STATUS_PLC_RST_WARM_W", DataType.BOOL),
    (51, "STATUS_PLC_RST_COLD_W", DataType.BOOL),
    (52, "STATUS_PLC_RST_ORIGIN_W", DataType.BOOL),
    (53, "STATUS_PLC_RST_STATE_R", DataType.WORD),
    (54, "RTC_SOURCE_ERROR_R", DataType.BOOL),
    (55, "STATUS_RTC_ERR_R", DataType.BOOL),
    (56, "STATUS_ALWAYS_ON_R", DataType.BOOL),
    (57, "STATUS_ALWAYS_OFF_R", DataType.BOOL),
    (58, "STATUS_FIRST_SCAN_R", DataType.BOOL),
    (59, "STATUS_PULSE_2MS_R", DataType.BOOL),
    (60, "STATUS_PULSE_10MS_R", DataType.BOOL),
    (61, "STATUS_PULSE_100MS_R", DataType.BOOL),
    (62, "STATUS_PULSE_250MS_R", DataType.BOOL),
    (63, "STATUS_PULSE_500MS_R", DataType.BOOL),
    (64, "STATUS_PULSE_1000MS_R", DataType.BOOL),
    (65, "STATUS_TOTAL_PRG_MEM_KB_R", DataType.WORD),
    (66, "STATUS_CURRENT_PRG_MEM_KB_R", DataType.WORD),
    (67, "STATUS_ALL_OUTPUT_DISABLE_W", DataType.BOOL),
    (70, "STATUS_COM_EXECUTION_TIME_ms_R", DataType.WORD),
    (71, "STATUS_TOTAL_SCAN_TIME_ms_R", DataType.WORD),
    (72, "STATUS_TOTAL_COM_SCAN_TIME_ms_R", DataType.WORD),
    (73, "STATUS_MOD_RTU_MASTER_SCAN_TIME_ms_R", DataType.WORD),
    (74, "STATUS_MOD_RTU_SLAVE_SCAN_TIME_ms_R", DataType.WORD),
    (75, "STATUS_MOD_TCPSERVER_SCAN_TIME_ms_R", DataType.WORD),
    (76, "STATUS_MOD_TCPCLIENT_SCAN_TIME_ms_R", DataType.WORD),
    (77, "STATUS_MQTT_SCAN_TIME_ms_R", DataType.WORD),
    (78, "STATUS_ZEROFLAG_R", DataType.BOOL),
    (79, "STATUS_WATCHDOG_R", DataType.BOOL),
    (80, "STATUS_IP_CONFLICT_R", DataType.BOOL),
    (97, "PLC_POWERON_STATUS_R", DataType.WORD),
    (98, "MQTT_MANUAL_CONNECT_DISCONNECT_W", DataType.BOOL),
    (100, "STATUS_EXP_ERR_IGNORE_W", DataType.BOOL),
    (101, "STATUS_EXP_1_FIRMWARE_VER_R", DataType.WORD),
    (102, "STATUS_EXP_2_FIRMWARE_VER_R", DataType.WORD),
    (103, "STATUS_EXP_3_FIRMWARE_VER_R", DataType.WORD),
    (104, "STATUS_EXP_4_FIRMWARE_VER_R", DataType.WORD),
    (105, "STATUS_EXP_5_FIRMWARE_VER_R", DataType.WORD),
)

STATUS_WORDS = {number: StatusWord(number, name, kind, name.endswith("_W")) for number, name, kind in _TABLE}
STATUS_ADDRESSES = {word.name.casefold(): word.address for word in STATUS_WORDS.values()}  # by name

FIRST_SCAN = Address("S3", 58)
