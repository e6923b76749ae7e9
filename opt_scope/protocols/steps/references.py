"""Darks, and flats or backgrounds with the specimen out of view."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opt_scope.devices.rig import Rig
from opt_scope.errors import DeviceError
from opt_scope.protocols.imaging import Imager, Light
from opt_scope.protocols.model import Preparation


@dataclass(frozen=True, eq=False)
class References:
    """Mean frames of one channel."""

    dark: np.ndarray
    empty: np.ndarray | None = None  # the flat or the background, with the dark level in it


def can_move_out(rig: Rig) -> bool:
    return bool(rig.lift or (rig.file.xy and rig.file.xy.out_um))


def asks_operator(rig: Rig, plan: Preparation) -> bool:
    return plan.references == "prompt" or (plan.references == "auto" and not can_move_out(rig) and bool(rig.operator))


def take_references(imager: Imager, lights: Sequence[Light], plan: Preparation) -> dict[str, References]:
    """Without a way to clear the view there are only darks, and processing estimates the rest from the scan."""
    darks = {light.name: imager.dark(light, plan.reference_frames) for light in lights}
    by_hand = asks_operator(imager.rig, plan)
    if not by_hand and (plan.references == "darks" or not can_move_out(imager.rig)):
        return {name: References(dark) for name, dark in darks.items()}
    references = {}
    with specimen_out(imager, by_hand):
        for light in lights:
            imager.checkpoint()
            imager.warm_up(light)
            imager.grab(light, keep_lit=True)  # a lamp's first moments are unsteady
            empty = imager.grab(light, plan.reference_frames).astype(np.float32)
            references[light.name] = References(darks[light.name], empty)
    return references


@contextlib.contextmanager
def specimen_out(imager: Imager, by_hand: bool) -> Iterator[None]:
    """However the block ends, the lamp goes off and a motor brings the specimen back."""
    rig = imager.rig
    if by_hand:
        imager.ask("Lift the specimen out of view, and leave the bath as it is.")
        yield
        imager.lamp_off()
        imager.ask("Put the specimen back in its place.")
        return
    out_um: Sequence[float]
    if rig.lift and rig.file.lift:
        stage, out_um = rig.lift, [rig.file.lift.out_um]
    else:
        assert rig.xy and rig.file.xy and rig.file.xy.out_um
        stage, out_um = rig.xy, rig.file.xy.out_um
        imager.turn_to(0)  # a stage on the rotor leads out of view at this angle only
    back_um = stage.position()
    stage.move_to(*out_um)
    try:
        yield
        imager.lamp_off()
    except BaseException:
        rig.make_safe()
        with contextlib.suppress(DeviceError):
            stage.move_to(*back_um)
        raise
    stage.move_to(*back_um)
