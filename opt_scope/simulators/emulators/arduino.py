"""The sketch in devices/opt_rig. R turns, X and Y centre, Z lifts, and lamps 1, 2 and 3 are white, blue and green.

R+40, R-40, R=40    move by, or to, that many steps    "ok" at once, and "R done" on arrival
R?                  ask the count                      "R at 40"
V12.5               turn at so many steps a second
T-3.5 10.2 400      pulse the camera at that count, and after each further 10.2 steps, 400 times
W8 9 10 11          R is a four-wire motor on these pins
S                   stop every motor                   "stopped"
L2 1, L2 0          switch a lamp                      "lamp set"
P2 40               light a lamp at so many per cent   "lamp set"
F3                  choose a filter                    "filter 3" on arrival
"""

import re

from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.axis import EmulatedAxis
from opt_scope.simulators.emulators.wire import LineEmulator
from opt_scope.simulators.illumination import Light

_BOOT_S = 1.8
_CHATTER_S = 5.0
_WHEEL_S = 0.5
_PER_TURN = 4075.7728  # the gears of a 28BYJ-48 give no whole number
_LAMPS: dict[str, Light] = {"1": "white", "2": "blue", "3": "green"}


class Arduino(LineEmulator):
    """Opening the port restarts it, and it prints a temperature now and then."""

    def __init__(self, bench: SimulatedBench) -> None:
        super().__init__(bench.clock)
        self._bench = bench
        self._axes = {
            "R": EmulatedAxis(bench.rotation, _PER_TURN / 360),
            "X": EmulatedAxis(bench.x, 0.8),
            "Y": EmulatedAxis(bench.y, 0.8),
            "Z": EmulatedAxis(bench.lift, 0.2),
        }
        self._steps_per_s: dict[str, float] = {"R": 680, "X": 2000, "Y": 2000, "Z": 1000}
        self._chatter_due_s = 0.0

    def opened(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.boot(_BOOT_S)
        for axis in self._axes.values():
            axis.set_count(0)
        self._bench.lit.clear()
        self.say(b"\xf0\x00OPT rig ready\r\n", _BOOT_S)  # the boot loader leaves stray bytes
        self._chatter_due_s = self.clock.now() + _CHATTER_S

    def catch_up(self) -> None:
        for letter, axis in self._axes.items():
            if axis.has_just_ended() and not axis.stalled:
                self.say(f"{letter} done\r\n")
        if self.clock.now() >= self._chatter_due_s:
            self._chatter_due_s = self.clock.now() + _CHATTER_S
            self.say("bath 21.5 C\r\n")

    def obey(self, line: str) -> None:
        if move := re.fullmatch(r"([RXYZ])(=-?|[-+])(\d+)", line):
            axis = self._axes[move[1]]
            start = 0 if move[2].startswith("=") else axis.count()
            axis.start_move(start + int(move[2].lstrip("=") + move[3]), self._steps_per_s[move[1]])
            self.say("ok\r\n")
        elif re.fullmatch(r"[RXYZ]\?", line):
            self.say(f"{line[0]} at {self._axes[line[0]].count()}\r\n")
        elif re.fullmatch(r"V[\d.]+", line):
            self._steps_per_s["R"] = float(line[1:])
        elif pulses := re.fullmatch(r"T(-?[\d.]+) (-?[\d.]+) (\d+)", line):
            counts = (float(pulses[1]) + n * float(pulses[2]) for n in range(int(pulses[3])))
            self._bench.triggers_deg = [self._axes["R"].position_at(count) for count in counts]
        elif line == "S":
            for axis in self._axes.values():
                axis.stop()
            self.say("stopped\r\n")
        elif re.fullmatch(r"L[123] [01]|P[123] (100|\d\d?)", line):
            light, power = _LAMPS[line[1]], int(line[3:]) / (100 if line[0] == "P" else 1)
            self._bench.illumination.power[light] = power or 1.0
            (self._bench.lit.add if power else self._bench.lit.discard)(light)
            self.say("lamp set\r\n")
        elif re.fullmatch(r"F[1-6]", line):
            self._bench.filter_slot = int(line[1])
            self.say(f"filter {line[1]}\r\n", _WHEEL_S)
        elif line and not re.fullmatch(r"W\d+( \d+){3}", line):
            self.say(f"error: what is {line}\r\n")
