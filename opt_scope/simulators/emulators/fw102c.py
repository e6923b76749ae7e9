"""A Thorlabs FW102C filter wheel."""

import re

from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.wire import LineEmulator

_SLOTS = 6
_SLOT_S = 0.4
_BETWEEN_SLOTS = 0


class Fw102c(LineEmulator):
    """It echoes each command, and prompts for the next before the wheel has arrived."""

    def __init__(self, bench: SimulatedBench) -> None:
        super().__init__(bench.clock)
        self.jammed = False
        self._bench = bench
        self._slot = self._target = 1
        self._arrives_s: float | None = None

    def opened(self) -> None:
        self._bench.filter_slot = self._slot
        self.write(b"po")  # what another program left unfinished

    def restart(self) -> None:
        self.boot(3.0)
        self._slot = self._bench.filter_slot = 1
        self._arrives_s = None

    def catch_up(self) -> None:
        if self._arrives_s is not None and self.clock.now() >= self._arrives_s and not self.jammed:
            self._slot = self._bench.filter_slot = self._target
            self._arrives_s = None

    def obey(self, line: str) -> None:
        answers = {"*idn?": "THORLABS FW102C/FW212C Filter Wheel version 1.07", "pcount?": _SLOTS, "pos?": self._slot}
        answer = ""
        if line in answers:
            answer = f"{answers[line]}\r"
        elif re.fullmatch(rf"pos=[1-{_SLOTS}]", line):
            self._turn_to(int(line[-1]))
        elif line not in ("", "sensors=0", "sensors=1"):
            answer = f"Command error {'CMD_ARG_INVALID' if line.startswith('pos=') else 'CMD_NOT_DEFINED'}\r"
        self.say(f"{line}\r{answer}> ")

    def _turn_to(self, slot: int) -> None:
        if slot != self._slot:
            self._bench.filter_slot, self._target = _BETWEEN_SLOTS, slot
            self._arrives_s = self.clock.now() + _SLOT_S * abs(slot - self._slot)
