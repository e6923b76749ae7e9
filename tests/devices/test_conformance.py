"""The conformance suite catches the faults that a new driver is likely to have."""

import numpy as np
import pytest

import opt_scope
from opt_scope.simulators.devices import SimulatedCamera, SimulatedFilterWheel, SimulatedRotation, SimulatedStage

BUFFER = np.zeros((104, 96), np.uint16)


def blocking(stage, target):
    SimulatedStage.start_move(stage, target)
    while stage.is_moving():
        stage._bench.clock.sleep(0.01)


@pytest.mark.parametrize(
    ("kind", "method", "faulty", "table", "said"),
    [
        (SimulatedCamera, "snap", lambda self: BUFFER, "camera", "each frame is a new array"),
        (SimulatedCamera, "shape", lambda self: (96, 104), "camera", "the camera's `shape`"),
        (SimulatedCamera, "set_exposure", lambda self, ms: None, "camera", "returns the exposure"),
        (SimulatedCamera, "settings", lambda self: {"gain": 2}, "camera", "`settings` gives text"),
        (SimulatedCamera, "settings", lambda self: {}, "camera", "'gain' can be changed and put back, and `settings`"),
        (SimulatedRotation, "describe", lambda self: None, "rotation", "`describe`"),
        (SimulatedRotation, "stop", lambda self: None, "rotation", "`stop` ends the move"),
        (SimulatedRotation, "start_move", blocking, "rotation", "returns at once"),
        (SimulatedRotation, "position", lambda self: (self._motors[0].position() % 360,), "rotation", "reach 365"),
        (SimulatedRotation, "set_speed", lambda self, speed: None, "rotation", "returns the speed"),
        (SimulatedFilterWheel, "slot", lambda self: self._bench.filter_slot - 1, "filter_wheel", "count from 1"),
    ],
)
def test_a_faulty_driver_fails(small_sim, monkeypatch, kind, method, faulty, table, said):
    monkeypatch.setattr(kind, method, faulty)
    failed = {one.name: str(one.error) for one in opt_scope.check("sim", conformance=True).devices if one.error}
    assert list(failed) == [table] and said in failed[table]


def test_the_command_lists_the_rules(command, small_sim):
    status, printed = command("check", "--conformance")
    assert status == 0 and "it counts on past a whole turn" in printed
