"""Darks, and flats or backgrounds with the specimen out of view."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from opt_scope.camera.stretch import is_stretched_dark
from opt_scope.compiled import interruptible
from opt_scope.devices.rig import Rig
from opt_scope.errors import DeviceError, ScanError
from opt_scope.processing.alignment.outline import find_outline
from opt_scope.processing.comparison import compare
from opt_scope.processing.corrections.references import line_integrals
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.model import Preparation
from opt_scope.protocols.steps.cleaning import Cleaning, without_bands
from opt_scope.storage.input_options import Mode

_TEST_DEG = 60.0


@dataclass(frozen=True, eq=False)
class References:
    """Mean frames of one channel."""

    dark: np.ndarray
    empty: np.ndarray | None = None  # the flat or the background, with the dark level in it
    _cleaned: list[tuple[Cleaning, np.ndarray, np.ndarray | None]] = field(default_factory=list, init=False)

    def cleaned(self, frame: np.ndarray, mode: Mode) -> tuple[Cleaning, np.ndarray, np.ndarray | None]:
        """How this camera's frames are cleaned, and both references after that. The first frame may show how."""
        if not self._cleaned:
            clean = Cleaning.of(self.dark, frame if self.empty is None else self.empty, mode)
            dark = clean(self.dark)
            self._cleaned.append((clean, dark, clean.flat_of(frame, dark) if self.empty is None else clean(self.empty)))
        return self._cleaned[0]


def can_move_out(rig: Rig) -> bool:
    return bool(rig.lift or (rig.file.xy and rig.file.xy.out_um))


def asks_operator(rig: Rig, plan: Preparation) -> bool:
    return plan.references == "prompt" or (plan.references == "auto" and not can_move_out(rig) and bool(rig.operator))


def take_references(imager: Imager, lights: Sequence[Light], plan: Preparation) -> dict[str, References]:
    """Without a way to clear the view there are only darks, and processing estimates the rest from the scan."""
    darks = {light.name: imager.dark(light, plan.reference_frames) for light in lights}
    if any(is_stretched_dark(dark, imager.rig.camera.full_scale) for dark in darks.values()):
        return {name: References(np.zeros_like(dark)) for name, dark in darks.items()}  # each has a scale of its own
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
        check_view_is_clear(imager, lights[-1], references[lights[-1].name], by_hand)
    return references


def signal_of(frame: np.ndarray, light: Light, references: References) -> np.ndarray:
    """Line integrals, but for a smooth offset where there is no flat or background."""
    clean, dark, empty = references.cleaned(frame, light.mode)
    return clean_signal_of(clean(frame), light.mode, dark, empty)


def clean_signal_of(frame: np.ndarray, mode: Mode, dark: np.ndarray, empty: np.ndarray | None) -> np.ndarray:
    """The same, of frames that have been cleaned."""
    if empty is None:
        empty = dark + np.float32(np.max(frame) if mode == "brightfield" else 0)
    signal = line_integrals(frame, mode, dark, empty)
    return without_bands(signal) if mode == "brightfield" else signal


def check_view_is_clear(imager: Imager, light: Light, taken: References, by_hand: bool) -> None:
    """Refuse a flat or background with the specimen in it. Unlike dust and walls, that changes as the stage turns."""
    assert taken.empty is not None
    rig, dark_only = imager.rig, References(taken.dark)
    (angle_deg,) = rig.rotation.position()
    may_turn = (by_hand or rig.lift) and not rig.rotation.device.manual and imager.can_turn_to(angle_deg + _TEST_DEG)
    before = signal_of(taken.empty, light, dark_only)
    if not may_turn or not find_outline(before):
        return
    unturned = compare(before, signal_of(imager.grab(light), light, dark_only)).match
    imager.turn_to(angle_deg + _TEST_DEG)
    turned = compare(before, signal_of(imager.grab(light), light, dark_only)).match
    imager.turn_to(angle_deg)
    if unturned > 0.8 and turned < 0.95 * unturned:
        remedy = "Lift it further." if by_hand else "Check lift.out_um in the rig file, which is in µm."
        raise ScanError(f"The specimen is still in view, so no flat or background can be taken. {remedy}")


@contextlib.contextmanager
def specimen_out(imager: Imager, by_hand: bool) -> Iterator[None]:
    """However the block ends, the lamp goes off and a motor brings the specimen back."""
    rig = imager.rig
    if by_hand:
        imager.ask("Lift the specimen out of view, and leave the bath as it is.")
        with imager.dose.specimen_out():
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
    try:
        stage.move_to(*out_um)
        with imager.dose.specimen_out():
            yield
            imager.lamp_off()
    except BaseException:
        imager.make_safe()
        with contextlib.suppress(DeviceError), interruptible(lambda: None):
            stage.move_to(*back_um)
        raise
    with interruptible(lambda: None):
        stage.move_to(*back_um)
