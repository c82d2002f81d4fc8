"""The numbers of CiA 402: its objects, modes, controlwords and status bits."""

from enum import Enum

CONTROLWORD, STATUSWORD, MODE, MODE_SHOWN, ACTUAL = 0x6040, 0x6041, 0x6060, 0x6061, 0x6064

PROFILE_POSITION, HOMING, IP, CSP = 1, 6, 7, 8
MODE_NAMES = {CSP: "cyclic synchronous position", IP: "interpolated position"}
TARGETS = {PROFILE_POSITION: (0x607A, 0), CSP: (0x607A, 0), IP: (0x60C1, 1)}

QUICK_STOP, DISABLE_VOLTAGE, SHUT_DOWN, SWITCH_ON, ENABLE = 0x02, 0x04, 0x06, 0x07, 0x0F
START, RESET = 0x10, 0x80  # START begins the interpolation or the homing, as the mode is

REACHED, LIMITED = 1 << 10, 1 << 11
FOLLOWS, FOLLOWING_ERROR = 1 << 12, 1 << 13  # in the cyclic modes
ATTAINED, HOMING_ERROR = 1 << 12, 1 << 13  # in homing mode


class PowerState(Enum):
    """The mask and the value of the statusword."""

    NOT_READY = (0x4F, 0x00)
    SWITCH_ON_DISABLED = (0x4F, 0x40)
    READY_TO_SWITCH_ON = (0x6F, 0x21)
    SWITCHED_ON = (0x6F, 0x23)
    OPERATION_ENABLED = (0x6F, 0x27)
    QUICK_STOP_ACTIVE = (0x6F, 0x07)
    FAULT_REACTION = (0x4F, 0x0F)
    FAULT = (0x4F, 0x08)

    @classmethod
    def of(cls, word: int) -> "PowerState":
        return next((each for each in cls if word & each.value[0] == each.value[1]), cls.NOT_READY)

    @property
    def spoken(self) -> str:
        return self.name.lower().replace("_", " ")
