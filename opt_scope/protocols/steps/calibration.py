"""The camera's calibration: an exposure series of even light (Walls et al. 2005, section 4.3)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from opt_scope.devices.rig import Rig
from opt_scope.errors import InputError, ScanError
from opt_scope.processing.corrections.response import fit_calibration
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.steps.exposure import LONGEST_MS, find_exposure
from opt_scope.protocols.steps.references import References, can_move_out, check_view_is_clear, specimen_out
from opt_scope.storage.calibration import Calibration, load_calibration

_LEVELS = np.linspace(0.1, 1.15, 10)  # of the exposure that a scan would use


def calibrate(imager: Imager, light: Light, frames: int) -> Calibration:
    """Each level is the mean of `frames` frames, lit and dark."""
    rig = imager.rig
    if not can_move_out(rig) and not rig.operator:
        raise InputError("Calibration needs an empty view. Run it in a terminal, or give the rig a lift or xy.out_um.")
    exposures_ms, lit, dark = [], [], []
    with specimen_out(imager, by_hand=not can_move_out(rig)):
        longest_ms = find_exposure(imager, light, angles_deg=())
        if longest_ms >= LONGEST_MS:
            raise ScanError(f"The lamp '{light.lamp}' gives too little light to calibrate with. Turn it up.")
        bright = replace(light, exposure_ms=longest_ms)
        taken = References(imager.dark(bright), imager.grab(bright))
        check_view_is_clear(imager, bright, taken, by_hand=not can_move_out(rig))
        trials = [replace(light, exposure_ms=float(level * longest_ms)) for level in _LEVELS]
        for trial in trials:
            imager.checkpoint()
            dark.append(imager.dark(trial, frames))
        for trial in trials:
            imager.checkpoint()
            lit.append(imager.grab(trial, frames, keep_lit=True))
            exposures_ms.append(imager.exposure_ms)
    camera = rig.camera
    return fit_calibration(np.array(exposures_ms), np.array(lit), np.array(dark), camera.full_scale, camera.settings())


def calibration_file(rig: Rig) -> Path | None:
    """The rig's calibration, if it has one. One that was made with other camera settings is refused."""
    if rig.file.calibration is None:
        return None
    path = Path(rig.file.folder) / rig.file.calibration
    if changed := changed_settings(load_calibration(path).camera, rig.camera.settings()):
        raise InputError(f"{path} no longer fits the camera: {changed}. Undo that, or run opt-scope calibrate again.")
    return path


def changed_settings(then: dict[str, str], now: dict[str, str]) -> str:
    """The differences between two sets of camera settings, in words."""
    keys = sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))
    return "; ".join(f"{key} was {then.get(key, 'not set')} and is now {now.get(key, 'not set')}" for key in keys)
