"""The exposure that fills the camera's range without saturating it, found with little light."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from opt_scope.camera.mask import covered_by
from opt_scope.camera.stretch import is_stretched_dark
from opt_scope.codes import Code
from opt_scope.errors import ScanError
from opt_scope.findings import Action
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.steps.cleaning import stamps_in
from opt_scope.robust import spread
from opt_scope.storage.transfer import Transfer

LONGEST_MS = 2000.0

_TARGET = 0.75  # of the range above the dark level. The rest is for the angles between those tried, and for flicker
_PROBE = 0.08  # trial frames are this dim. Light grows with the exposure, so the rest is arithmetic
_MOST = 0.9  # of the range, for the brightest that any angle might show
_FIRST_MS, _SHORTEST_MS = 0.2, 0.01
_SIGMAS = 6.0  # which noise passes in no frame of a hundred million pixels
_TIMED_MS = 0.5  # a camera's true exposure may be a twentieth of a millisecond longer than it says
_SUMMED = 50_000  # pixels, a budget
_GAMMAS = np.linspace(1, 3.5, 51)
_PLAIN_GAMMA = 1.4  # a lamp that flickers or starts slowly does not seem to have so much
_NARROW = 16  # a peak is narrow if the frame is so many times as wide


@dataclass(frozen=True)
class _Probe:
    """A frame that does not saturate. Its levels are shares of the camera's range."""

    exposure_ms: float
    brightest: float
    crossing: float  # the most that two small objects may add up to, once one passes in front of the other

    def fitting_ms(self) -> float:
        return self.exposure_ms * min(_TARGET / max(self.brightest, 1e-9), _MOST / max(self.crossing, 1e-9))


def find_exposure(
    imager: Imager, light: Light, angles_deg: Iterable[float] = range(0, 360, 45), longest_ms: float = LONGEST_MS
) -> float:
    """In ms, and at most `longest_ms`. It holds for the present angle and for `angles_deg`."""
    light = replace(light, longer_ms=())
    gamma = imager.rig.file.gamma or imager.gamma_seen.get(light.name)
    probes = [_probe(imager, light, gamma, _FIRST_MS, longest_ms * _PROBE)]
    if not gamma and (gamma := _gamma_seen(imager, light, probes[0])):
        probes = [_probe(imager, light, gamma, probes[0].exposure_ms, longest_ms * _PROBE)]
    exposure_ms = probes[0].exposure_ms * _PROBE / max(probes[0].brightest, _PROBE)
    for angle_deg in filter(imager.can_turn_to, angles_deg):
        imager.turn_to(angle_deg)
        probes.append(_probe(imager, light, gamma, exposure_ms, exposure_ms))
        exposure_ms = probes[-1].exposure_ms
    return float(f"{min(longest_ms, *(probe.fitting_ms() for probe in probes)):.3g}")


def _gamma_seen(imager: Imager, light: Light, probe: _Probe) -> float | None:
    """That of a camera whose readings plainly grow more slowly than the exposure."""
    if probe.brightest < _PROBE / 2:
        return None
    longer_ms = probe.exposure_ms * _TARGET / 4 / probe.brightest
    # A wrong gamma would ruin the exposure and the volume, so a second trial must agree with the first.
    if (first := _gamma_between(imager, light, longer_ms)) < _PLAIN_GAMMA:
        return None
    second = _gamma_between(imager, light, max(longer_ms, 4 * _TIMED_MS))
    if second < _PLAIN_GAMMA or abs(second - first) > _PLAIN_GAMMA - 1 or max(first, second) == _GAMMAS[-1]:
        return None
    gamma = (first + second) / 2
    statement = f"The camera's readings grow with the exposure as if it had a gamma of {gamma:.1f}."
    remedy = Action("Switch that off in the camera, or state gamma in the rig file.")
    imager.announce(Code.GAMMA.finding(statement, remedy, channel=light.name))
    imager.gamma_seen[light.name] = round(gamma, 2)
    return gamma


def _gamma_between(imager: Imager, light: Light, longer_ms: float) -> float:
    """From frames at this exposure and at a quarter of it. It is 1 if they show none."""
    frames, exposures_ms = [], []
    for exposure_ms in (longer_ms, longer_ms / 4):
        frames.append(imager.grab(replace(light, exposure_ms=exposure_ms)).astype(np.float32))
        exposures_ms.append(imager.exposure_ms)
    dark, full_scale = imager.dark(replace(light, exposure_ms=longer_ms)), imager.rig.camera.full_scale
    long_light, short_light = (ndimage.uniform_filter(frame - dark, 3) for frame in frames)
    is_picture = ~covered_by(stamps_in(dark), dark.shape) & (short_light < long_light)  # and no zinger
    lit = is_picture & (long_light >= np.percentile(long_light * is_picture, 99) / 10)
    # Sums over all that is lit, in which noise and bands cancel.
    step = int(lit.sum()) // _SUMMED + 1
    black, long, short = (np.maximum(frame[lit][::step], 0) / full_scale for frame in (dark, *frames))
    if not (black.sum() < short.sum() < long.sum() and np.percentile(long, 99) < _MOST):
        return 1.0
    if exposures_ms[0] < 2 * exposures_ms[1]:  # the camera has a shortest exposure
        return 1.0
    ratios = [np.sum(long**one - black**one) / np.sum(short**one - black**one) for one in _GAMMAS]
    return float(np.interp(exposures_ms[0] / exposures_ms[1], np.maximum.accumulate(ratios), _GAMMAS))


def _probe(imager: Imager, light: Light, gamma: float | None, exposure_ms: float, longest_ms: float) -> _Probe:
    while True:
        levels, noise = _levels(imager, replace(light, exposure_ms=exposure_ms), gamma)
        filled = float(levels.max())
        if filled > 0.9:
            if exposure_ms <= _SHORTEST_MS:
                raise ScanError(f"'{light.name}' saturates the camera at its shortest exposure. Dim the lamp.")
            exposure_ms = longest_ms = exposure_ms / 10
        elif filled < _PROBE / 2 and exposure_ms < longest_ms:
            exposure_ms = min(exposure_ms * min(_PROBE / max(filled, 1e-9), 20), longest_ms)
        else:
            crossing = _crossing(levels, noise) if light.mode == "fluorescence" else filled
            return _Probe(imager.exposure_ms, filled, crossing)


def _levels(imager: Imager, light: Light, gamma: float | None) -> tuple[np.ndarray, float]:
    """The share of the range that the light fills in each pixel, and the noise of that in the bright parts.

    A hot pixel is known by the dark, and a stray reading by not coming twice. So a bead of one pixel counts in full.
    """
    dark, full_scale = imager.dark(light), imager.rig.camera.full_scale
    if is_stretched_dark(dark, full_scale):
        raise ScanError(
            "The camera scales each frame to its own range, so no frame shows the exposure that it needs.",
            Action("Switch off its automatic contrast, or state each channel's exposure."),
        )
    frames = np.array([dark, imager.grab(light), imager.grab(light)], np.float32)
    for stamp in stamps_in(dark):
        frames[:, *stamp.part] = np.median(dark)
    if gamma:
        frames = full_scale * Transfer(gamma).light(frames / np.float32(full_scale))
    dark, first, second = frames
    dark_level = float(np.median(dark))
    is_hot = np.abs(dark - dark_level) > _SIGMAS * max(spread(dark), 1.0)
    counts = np.minimum(first, second) - ndimage.uniform_filter(np.where(is_hot, dark_level, dark), 5)
    counts[is_hot] = 0
    both = first + second
    noise = spread((first - second)[both >= np.percentile(both, 98)]) / 2**0.5
    room = max(full_scale - dark_level, 1e-9)
    return counts / np.float32(room), noise / room


def _crossing(levels: np.ndarray, noise: float) -> float:
    """Objects keep their row as they turn, so the two highest narrow peaks of a row meet at some angle.

    Wider objects meet for so much of the turn that the angles which are tried show it.
    """
    narrow = levels - ndimage.grey_opening(levels, (1, max(levels.shape[1] // _NARROW, 3)))
    peaks = np.where((narrow == ndimage.maximum_filter1d(narrow, 3, axis=1)) & (narrow > _SIGMAS * noise), narrow, 0)
    second = np.partition(peaks, -2, axis=1)[:, -2] if peaks.shape[1] > 1 else 0.0
    return float(np.max(levels.max(axis=1) + second))
