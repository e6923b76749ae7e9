"""The sketch of Uppsala University's zOPT bench, as far as a scan uses it. It echoes each command's number.

s640     make so many microsteps forward    some words at once, and "Completed" on arrival
f1000    wait so many µs after each         some words
"""

from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.axis import EmulatedAxis
from opt_scope.simulators.emulators.wire import Emulator

_MENU_S, _BOOT_S = 3.0, 4.0
_PER_TURN = 6400
_PULSE_US = 12


class Zopt(Emulator):
    """It takes all that is waiting as one command, and reads nothing while it steps."""

    def __init__(self, bench: SimulatedBench) -> None:
        super().__init__(bench.clock)
        self._axis = EmulatedAxis(bench.rotation, _PER_TURN / 360)
        self._wait_us = 200

    def opened(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.boot(_BOOT_S)
        self._axis.set_count(0)
        self._wait_us = 200
        self.say("A menu\r\nof its commands\r\n", _MENU_S)

    def catch_up(self) -> None:
        if self._axis.has_just_ended():
            self.say("Completed\r\n")
        self.receive(self._input)

    def receive(self, received: bytearray) -> None:
        if not received or self._axis.is_moving():
            return
        letter, rest = chr(received[0]), received[1:].decode(errors="replace")
        received.clear()
        number = int(rest) if rest.isdecimal() else 0
        self.say(f"{rest}\r\nSome words\r\n")
        if letter == "s":
            self._axis.start_move(self._axis.count() + number, 1e6 / (self._wait_us + _PULSE_US))
        elif letter == "f":
            self._wait_us = number
