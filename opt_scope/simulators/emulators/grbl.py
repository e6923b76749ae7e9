"""GRBL 1.1 on an Arduino. X and Y are in mm, and Z turns, in degrees. Flood is the blue lamp, spindle the white."""

import math
import re

from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.axis import EmulatedAxis
from opt_scope.simulators.emulators.wire import LineEmulator
from opt_scope.simulators.illumination import Light

_BOOT_S = 1.6
_LONGEST_LINE = 79
_STEPS = {"X": 800.0, "Y": 800.0, "Z": 35.556}  # per unit of GRBL's
_WORK_OFFSET = (1.5, -2.0, 10.0)  # left in its memory by some other program
_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")
_SWITCHES: dict[float, tuple[Light, bool]] = {
    3: ("white", True),
    5: ("white", False),
    8: ("blue", True),
    9: ("blue", False),
}


class Grbl(LineEmulator):
    """Opening the port restarts it. "ok" comes as soon as a move is queued. A jam trips a limit switch."""

    def __init__(self, bench: SimulatedBench) -> None:
        super().__init__(bench.clock)
        self.settings: dict[int, float] = {1: 255, 10: 1, 13: 0, 20: 0, 22: 0, 30: 1000}
        self.settings |= {100 + n: steps for n, steps in enumerate(_STEPS.values())} | {110: 600, 111: 600, 112: 7200}
        self.settings |= {32: 0, 130: 200, 131: 200, 132: 200, 120: 5000, 121: 5000, 122: 50_000}
        self.held = False  # by its hold switch. It then keeps every line unanswered
        self._bench = bench
        self._axes = {
            "X": EmulatedAxis(bench.x, _STEPS["X"] / 1000),
            "Y": EmulatedAxis(bench.y, _STEPS["Y"] / 1000),
            "Z": EmulatedAxis(bench.rotation, _STEPS["Z"]),
        }
        self._locked = self._homing = False
        self._reports = 0

    def opened(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.boot(_BOOT_S)
        for axis in self._axes.values():
            axis.set_count(0)
        self._locked = bool(self.settings[22])
        self._reset(_BOOT_S)

    def catch_up(self) -> None:
        for axis in self._axes.values():
            if axis.has_just_ended() and axis.stalled:
                self._alarm(1)
                self.say("[MSG:Reset to continue]\r\n")
        if self._homing and not self._is_moving():
            self._homing = self._locked = False
            self.say("ok\r\n")

    def receive(self, received: bytearray) -> None:
        """Single bytes act at once, even in the middle of a line."""
        at_once = [byte for byte in received if byte in b"?\x18\x85"]
        received[:] = received.translate(None, b"?\x18\x85")
        for byte in at_once:
            if byte == 0x18:
                self._reset()
            elif not self._homing:
                self._report() if byte == ord("?") else self._stop()
        if 0x18 in at_once:
            received.clear()
        if not self.held:
            super().receive(received)

    def obey(self, line: str) -> None:
        text = line.replace(" ", "").upper()
        if len(line) > _LONGEST_LINE:
            error = 11
        elif text.startswith("$") and not text.startswith("$J="):
            error = self._system(text)
        else:
            error = self._g_code(text) if text else 0
        if not self._homing:
            self.say(f"error:{error}\r\n" if error else "ok\r\n")

    def _system(self, text: str) -> int:
        if self._is_moving():
            return 8
        if text == "$I":
            self.say("[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\n")
        elif text == "$$":
            self.say("".join(f"${number}={value:.3f}\r\n" for number, value in self.settings.items()))
        elif text == "$X":
            self._locked = False
            self.say("[MSG:Caution: Unlocked]\r\n")
        elif text == "$H" and self.settings[22]:
            for letter, axis in self._axes.items():
                axis.start_home(self._top_speed(letter))
            self._homing = True
        else:
            return 5 if text == "$H" else 3
        return 0

    def _g_code(self, text: str) -> int:
        jog, block = text.startswith("$J="), text.removeprefix("$J=")
        if self._locked or (self._is_moving() and not jog):
            return 8 if jog else 9
        if _WORD.sub("", block):
            return 2
        words = [(letter, float(number)) for letter, number in _WORD.findall(block)]
        if jog:
            return self._jog(words)
        if dict(words).keys() - {"M", "S"} or dict(words).get("M") not in _SWITCHES:
            return 20
        light, on = _SWITCHES[dict(words)["M"]]
        has_power = light != "white" or (dict(words).get("S", 0) > 0 and not self.settings[32])
        if light == "white" and on:
            self._bench.illumination.power[light] = min(dict(words).get("S", 0) / self.settings.get(30, 1000), 1)
        (self._bench.lit.add if on and has_power else self._bench.lit.discard)(light)
        return 0

    def _jog(self, words: list[tuple[str, float]]) -> int:
        modes, values = {number for letter, number in words if letter == "G"}, dict(words)
        if modes - {21, 53, 90} or values.keys() - {"G", "F", *_STEPS}:
            return 16
        if values.get("F", 0) <= 0:
            return 22
        offsets = dict(zip(_STEPS, (0.0, 0.0, 0.0) if 53 in modes else _WORK_OFFSET, strict=True))
        targets = {letter: values[letter] + offsets[letter] for letter in _STEPS if letter in values}
        if self.settings[20] and not all(-self._setting(130, letter) <= to <= 0 for letter, to in targets.items()):
            return 15
        counts = {letter: round(target * self._setting(100, letter)) for letter, target in targets.items()}
        steps = {letter: abs(count - self._axes[letter].count()) for letter, count in counts.items()}
        seconds = math.hypot(*(n / self._setting(100, letter) for letter, n in steps.items())) / values["F"] * 60
        for letter, count in counts.items():
            if steps[letter]:
                self._axes[letter].acceleration = self._setting(120, letter) * self._setting(100, letter)
                self._axes[letter].start_move(count, min(steps[letter] / seconds, self._top_speed(letter)))
        return 0

    def _report(self) -> None:
        state = "Alarm" if self._locked else "Hold:0" if self.held else "Jog" if self._is_moving() else "Idle"
        position = [axis.count() / self._setting(100, letter) for letter, axis in self._axes.items()]
        if not self.settings[10]:
            position = [at - by for at, by in zip(position, _WORK_OFFSET, strict=True)]
        fields = [state, f"{'M' if self.settings[10] else 'W'}Pos:{_numbers(position)}", "FS:0,0"]
        if self._reports % 10 == 0:
            fields.append(f"WCO:{_numbers(list(_WORK_OFFSET))}")
        self._reports += 1
        self.say(f"<{'|'.join(fields)}>\r\n")

    def _reset(self, after_s: float = 0.0) -> None:
        if self._is_moving():
            self._alarm(6 if self._homing else 3)
        self._bench.lit -= {"blue", "white"}
        self._reports, self.held = 0, False
        self.say("\r\nGrbl 1.1h ['$' for help]\r\n" + "[MSG:'$H'|'$X' to unlock]\r\n" * self._locked, after_s)

    def _alarm(self, number: int) -> None:
        self._stop()
        self._bench.lit -= {"blue", "white"}
        self._locked, self._homing = True, False
        self.say(f"ALARM:{number}\r\n")

    def _stop(self) -> None:
        for axis in self._axes.values():
            axis.stop()

    def _is_moving(self) -> bool:
        return any(axis.is_moving() for axis in self._axes.values())

    def _top_speed(self, letter: str) -> float:
        return self._setting(110, letter) / 60 * self._setting(100, letter)

    def _setting(self, of_x: int, letter: str) -> float:
        return self.settings[of_x + "XYZ".index(letter)]


def _numbers(values: list[float]) -> str:
    return ",".join(f"{value:.3f}" for value in values)
