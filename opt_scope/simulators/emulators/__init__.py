"""Serial devices, byte by byte, that drive a simulated bench. A rig file reaches one with `port = "emulated:NAME"`."""

from opt_scope.devices.rig_file import EMULATED
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.emulators.aibsopt import Aibsopt
from opt_scope.simulators.emulators.apt import k10cr1, kdc101
from opt_scope.simulators.emulators.arduino import Arduino
from opt_scope.simulators.emulators.coolled import CoolLed
from opt_scope.simulators.emulators.fw102c import Fw102c
from opt_scope.simulators.emulators.grbl import Grbl
from opt_scope.simulators.emulators.wire import Emulator
from opt_scope.simulators.emulators.zaber import ZaberChain
from opt_scope.simulators.emulators.zopt import Zopt


def make_emulators(bench: SimulatedBench) -> dict[str, Emulator]:
    """One of each, by the name of its port. None touches the bench before its port is opened."""
    emulators = {
        "zaber": ZaberChain(bench),
        "grbl": Grbl(bench),
        "arduino": Arduino(bench),
        "aibsopt": Aibsopt(bench),
        "zopt": Zopt(bench),
        "k10cr1": k10cr1(bench),
        "kdc101": kdc101(bench),
        "fw102c": Fw102c(bench),
        "coolled": CoolLed(bench),
    }
    return {EMULATED + name: emulator for name, emulator in emulators.items()}
