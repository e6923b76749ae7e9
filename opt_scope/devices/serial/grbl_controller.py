"""The conversation with a GRBL 1.1 controller, which all the devices on it share."""

import re
from dataclasses import dataclass, field

from opt_scope.devices.serial.port import REPLY_S, Port
from opt_scope.devices.stages import RESTARTED, wait_until

RESET, CANCEL_JOG = b"\x18", b"\x85"

_BOOT_S = 2.5
_POLL_S = 0.2  # GRBL's authors ask for at most five status reports a second
_BRAKING_S = 3.0
_NUMBERS = r"-?\d+\.\d+(?:,-?\d+\.\d+)+"
_STATUS = re.compile(rf"<(Idle|Run|Jog|Home|Hold|Alarm|Door|Check|Sleep)(?::\d)?\|([MW])Pos:({_NUMBERS})(\|[ -~]*)?>")
_ERRORS = {
    "error:5": "homing is not enabled ($22)",
    "error:8": "it is not idle",
    "error:9": "it is locked by an alarm or a move",
    "error:15": "the move is beyond its own soft limits ($20, $130 to $132)",
    "error:20": "it does not know the command",
}
_ALARMS = {"ALARM:1": "a limit switch was hit", "ALARM:2": "a soft limit was met", "ALARM:3": "it was reset in motion"}


@dataclass(frozen=True)
class Status:
    state: str
    machine_position: list[float]


@dataclass
class GrblState:
    """What is known about one controller."""

    version: str = ""
    build: str = ""  # a letter for each option that it was compiled with
    settings: dict[int, float] = field(default_factory=dict)
    reset_on_opening: bool = False
    fault: str | None = None  # an alarm or a restart. Both switch the outputs off, and neither is ever forgotten
    homing: bool = False  # it answers nothing until that ends
    outputs_on: dict[str, str] = field(default_factory=dict)  # the command that lit each
    work_offset: list[float] | None = None
    status: Status | None = None  # the last report, unless a command has been sent since
    asked_s: float = float("-inf")


class Controller:
    def __init__(self, port: Port, shared: GrblState) -> None:
        self.port = port
        self.shared = shared

    def listen(self) -> None:
        """Take note of what has come unasked."""
        for line in self.port.lines(0):
            self._note(line)
            if self.shared.homing and line.startswith(("ok", "error:")):
                self.shared.homing = False
                self._require_ok("$H", line)

    def require_sound(self) -> None:
        self.listen()
        if self.shared.fault:
            raise self.port.error(self.shared.fault)

    def command(self, text: str) -> list[str]:
        """Send a line, and return the lines that come before its "ok", which only means that it is queued."""
        self.listen()
        self.shared.status = None
        self.port.write(text + "\n")  # CR would end a second line, and draw a second "ok"
        received: list[str] = []
        for line in self.port.lines():
            self._note(line)
            if line == "ok" or line.startswith("error:"):
                self._require_ok(text, line)
                return received
            received.append(line)
        self.require_sound()
        raise self.port.silent(f"'{text}'", " ".join(received))

    def status(self) -> Status:
        self.require_sound()
        shared, clock = self.shared, self.port.clock
        if shared.status is None or clock.now() >= shared.asked_s + _POLL_S:
            clock.sleep(shared.asked_s + _POLL_S - clock.now())
            shared.asked_s, shared.status = clock.now(), None
            shared.status = self._ask_status()
        return shared.status

    def halt(self) -> None:
        """End any move. A jog brakes and keeps its position, but only a reset ends homing."""
        if self.shared.homing:
            self.shared.homing = False
            self.port.write(RESET)
            return
        self.port.write(CANCEL_JOG)
        self.listen()
        self.shared.status = None
        if not self.shared.fault and not wait_until(lambda: self.status().state != "Jog", _BRAKING_S, self.port.clock):
            self.port.write(RESET)
            raise self.port.error("it did not stop when told to, and was reset. Connect again.")

    def reset(self, why: str) -> None:
        """Switch every output off and drop what is queued. It is the one command that GRBL obeys in any state."""
        self.shared.fault = self.shared.fault or f"{why}, and was reset to switch its lamps off. Connect again."
        self.port.write(RESET)
        if not _hears_banner(self.port, REPLY_S):
            raise self.port.silent("a GRBL reset")

    def _ask_status(self) -> Status:
        self.port.write("?")
        for line in self.port.lines():
            self._note(line)
            if self.shared.fault:
                raise self.port.error(self.shared.fault)
            if line and not line.startswith("["):
                return self._read_status(line)
        raise self.port.silent("a request for its status")

    def _read_status(self, line: str) -> Status:
        if not (match := _STATUS.fullmatch(line)):
            raise self.port.garbled(line)
        if offset := re.search(rf"\|WCO:({_NUMBERS})", line):  # in the first report, and then only now and then
            self.shared.work_offset = [float(number) for number in offset[1].split(",")]
        position = [float(number) for number in match[3].split(",")]
        if match[2] == "W":
            if len(self.shared.work_offset or []) != len(position):
                raise self.port.error("it reports work positions without their offset. Set $10=1.")
            position = [at + by for at, by in zip(position, self.shared.work_offset or [], strict=True)]
        return Status(match[1], position)

    def _note(self, line: str) -> None:
        if _is_banner(line):
            self.shared.fault = self.shared.fault or RESTARTED
        elif line.startswith("ALARM:"):
            cause = _ALARMS.get(line, "homing has failed")
            self.shared.fault = f"{cause} ({line}), so its position is lost. Free the stage, then connect again."

    def _require_ok(self, text: str, reply: str) -> None:
        if reply != "ok":
            reason = _ERRORS.get(reply, "GRBL's manual lists that error")
            raise self.port.error(f"GRBL refused '{text}' with {reply}: {reason}. Check its settings and the rig file.")


def greet(port: Port, unlock: bool) -> GrblState:
    """Wait for the controller to start, and read its settings. Either kind of reset turns its outputs off."""
    shared = GrblState(reset_on_opening=_hears_banner(port, _BOOT_S))
    if not shared.reset_on_opening:
        port.write(RESET)
        if not _hears_banner(port, REPLY_S):
            raise port.silent("a GRBL reset")
    controller = Controller(port, shared)
    identity = re.search(r"\[VER:([^:\]]+)(?:.*\[OPT:([^,\]]*))?", " ".join(controller.command("$I")))
    if not identity:
        raise port.error("its firmware is older than GRBL 1.1, and cannot jog. Upgrade it.")
    shared.version, shared.build = identity[1], identity[2] or ""
    for line in controller.command("$$"):
        if setting := re.fullmatch(r"\$(\d+)=(-?\d+(?:\.\d+)?)", line):
            shared.settings[int(setting[1])] = float(setting[2])
    if shared.settings.get(13):
        raise port.error("it reports positions in inches. Set $13=0.")
    if unlock:
        controller.command("$X")
    return shared


def _hears_banner(port: Port, within_s: float) -> bool:
    return any(map(_is_banner, port.lines(within_s)))


def _is_banner(line: str) -> bool:
    return re.search(r"Grbl\w* \d", line) is not None  # a starting board may put stray bytes before it
