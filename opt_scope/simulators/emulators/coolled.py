"""A CoolLED pE-300. Its channels A, B and C are the white, blue and green lamps."""

import re

from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.wire import LineEmulator
from opt_scope.simulators.illumination import Light

_LIGHTS: dict[str, Light] = {"A": "white", "B": "blue", "C": "green"}
_CHANNEL = r"([A-C])([SX][NF])(\d{3})"


class CoolLed(LineEmulator):
    """It greets when its port opens, and puts other lines before its state. 50 % gives the scenario's light."""

    def __init__(self, bench: SimulatedBench) -> None:
        super().__init__(bench.clock)
        self._bench = bench
        self._channels = dict.fromkeys(_LIGHTS, ("XF", 50))

    def opened(self) -> None:
        self.say("CoolLED\r\nHello, pleased to meet you\r\n", 0.05)

    def restart(self) -> None:
        for letter in _LIGHTS:
            self._set(letter, "XF", 50)
        self.opened()

    def obey(self, line: str) -> None:
        if line == "XMODEL":
            self.say("XMODEL=pE-300white\r\n")
        elif line == "XVER":
            self.say("XFW_VER=2.2.9\r\nXHW_VER=1\r\nXDATA_VER=1.0\r\nXPOD_FW=2.0.0\r\n")
        elif line in ("PORT:P=ON", "PORT:P=OFF"):
            self.say("OK\r\n")
        elif line in ("CSN", "CSF"):  # every selected channel
            self.obey("CSS" + "".join(f"{n}{state[0]}{line[2]}{pc:03}" for n, (state, pc) in self._channels.items()))
        elif change := re.fullmatch(r"C([A-C])(?:([SX])|I(\d+))", line):
            state, percent = self._channels[change[1]]
            self.obey(f"CSS{change[1]}{change[2] or state[0]}{state[1]}{int(change[3] or percent):03}")
        elif re.fullmatch(rf"CSS(\?|({_CHANNEL})+)", line):
            for letter, state, percent in re.findall(_CHANNEL, line[3:]):
                self._set(letter, state, min(int(percent), 100))
                self.say(f"C{letter}{percent}{state[1]}\r\n")
            states = (f"{letter}{state}{percent:03}" for letter, (state, percent) in self._channels.items())
            self.say(f"CSS{''.join(states)}\r\n")

    def _set(self, letter: str, state: str, percent: int) -> None:
        self._channels[letter] = ("XF" if state[0] == "X" else state, percent)
        self._bench.illumination.power[_LIGHTS[letter]] = percent / 50
        (self._bench.lit.add if state == "SN" and percent else self._bench.lit.discard)(_LIGHTS[letter])
