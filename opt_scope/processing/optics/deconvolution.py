"""Undoing the blur of every depth with one filter, by the frequency-distance relationship (Xia et al. 1995).

The filter acts on the views' transform along angle, row and column, in which each coefficient has one depth: see
`lens_fit`. It is a Wiener filter for the pair of opposed views that back-projection adds up. Where the views are too
few to tell some depths apart, it is the best for all of those together.
"""

import math
import threading
from dataclasses import replace

import numpy as np
from scipy import fft

from opt_scope.compiled import kernel, parallel_map
from opt_scope.coverage import AngularCoverage
from opt_scope.geometry import Geometry
from opt_scope.processing.detail import noise_variance
from opt_scope.processing.optics.lens import Lens
from opt_scope.processing.optics.turn import even_steps
from opt_scope.processing.reconstruction.rectify import add_rectified
from opt_scope.storage.frames import ALL_ROWS, Frames

_MODEL_ERROR = 0.005  # as noise, relative to the specimen's power. It holds the gain under about 10
_RINGS, _DEPTHS, _KNOTS = 160, 257, 24  # of tables: over all frequencies, over depth, and over the rows' frequencies
_HIGHEST = 0.71  # cycles per pixel
_MARGINS_PX = (16, 24)


class DeconvolvedFrames(Frames):
    """Frames with the poses `geometry`, which need no more resampling. They are made a band of all views at a time.

    Their noise is measured in the rows `sample`. `radius_px` is that of the specimen.
    """

    def __init__(
        self, frames: Frames, poses: Geometry, lens: Lens, pixel_um: float, radius_px: float, sample: slice,
        memory_bytes: float,
    ) -> None:  # fmt: skip
        self._frames, self.shape, self._memory_bytes = frames, frames.shape, memory_bytes
        offset_px, zeros = round(float(poses.du_px.mean())), np.zeros(len(poses))
        self.geometry = replace(poses, roll_deg=zeros, du_px=zeros + offset_px, dv_px=zeros)
        self._poses, self._offset_px = replace(poses, du_px=poses.du_px - offset_px), offset_px
        self._margin = int(np.clip(lens.blur_um(radius_px * pixel_um) / pixel_um, *_MARGINS_PX))
        self._tip_reach = math.ceil(np.abs(np.tan(np.radians(poses.tip_deg))).max() * self.shape[2] / 2)
        self._columns = fft.next_fast_len(self.shape[2] + 2 * self._margin, real=True)
        # Half a turn is closed by its mirror image, which is only the filter's neighbourhood and is dropped again.
        self._whole_turn = AngularCoverage(poses.angle_deg).is_full_turn
        angles_deg = poses.angle_deg if self._whole_turn else np.append(poses.angle_deg, poses.angle_deg + 180)
        self._to_steps, from_steps = even_steps(angles_deg)
        self._from_steps = from_steps[: len(poses)]

        cycles, depths_px = np.linspace(0, 1, _RINGS) ** 2 * _HIGHEST, np.linspace(-1, 1, _DEPTHS) * radius_px
        passed = lens.transfer(cycles[:, None] / pixel_um, depths_px * pixel_um)
        noise = _noise_to_signal(frames, sample, cycles) * np.mean(passed**2, axis=1)
        self._change = np.empty((_KNOTS, self._to_steps.shape[0], self._columns // 2 + 1), np.float32)
        parallel_map(
            lambda knot: _filter_less_one(
                passed,
                noise,
                (knot / (_KNOTS - 1)) ** 2 / 2,
                radius_px,
                self._columns,
                self._whole_turn,
                self._change[knot],
            ),
            range(_KNOTS),
        )
        self._lock = threading.Lock()
        self._top, self._band = 0, np.empty((len(frames), 0, 0), np.float32)

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        start, stop, _ = rows.indices(height := self.shape[1])
        with self._lock:
            if start < self._top or stop > self._top + self._band.shape[1]:
                self._band = self._band[:, :0].copy()  # the old one goes before the new one comes
                affordable = int(self._memory_bytes / (4 * self._to_steps.shape[1] * self._columns)) - 2 * self._margin
                count = stop - start + 2
                count = 2 * count if 2 * count <= affordable else count
                self._top = max(start - self._tip_reach - 1, 0)
                self._band = self._filtered(self._top, min(start + count + self._tip_reach, height))
            return self._band[view, start - self._top : stop - self._top]

    def _filtered(self, start: int, stop: int) -> np.ndarray:
        views, _, width = self.shape
        margin, left = self._margin, (self._columns - width) // 2
        rows = fft.next_fast_len(stop - start + 2 * margin)
        spectra = np.empty((self._to_steps.shape[1], rows, self._columns // 2 + 1), np.complex64)
        band = spectra.view(np.float32)[:views, : stop - start, :width]  # each view's result replaces its spectrum

        def transform(view: int) -> None:
            image = np.zeros((rows, width), np.float32)
            add_rectified(
                self._frames, self._poses, view, start - margin, False, 1.0, image, np.ones(width, np.float32)
            )
            image = np.pad(image, [(0, 0), (left, self._columns - width - left)], "edge")
            spectra[view] = fft.rfft2(image)
            if not self._whole_turn:
                spectra[views + view] = fft.rfft2(
                    np.roll(image[:, ::-1], 2 * (left + self._offset_px) + width - self._columns, 1)
                )

        def filter_row(row: int) -> None:
            knot, share = divmod(min(math.sqrt(2 * min(row, rows - row) / rows), 0.999999) * (_KNOTS - 1), 1)
            harmonics = fft.fft(self._to_steps @ spectra[:, row], axis=0, overwrite_x=True)
            harmonics *= self._change[int(knot)] * np.float32(1 - share) + self._change[int(knot) + 1] * np.float32(
                share
            )
            spectra[:views, row] += self._from_steps @ fft.ifft(harmonics, axis=0, overwrite_x=True)

        def restore(view: int) -> None:
            kept = fft.ifft(spectra[view], axis=0)[margin : margin + stop - start]
            band[view] = fft.irfft(kept, self._columns)[:, left : left + width]

        for work, count in ((transform, views), (filter_row, rows), (restore, views)):
            parallel_map(work, range(count))
        return band


def _noise_to_signal(frames: Frames, rows: slice, cycles: np.ndarray) -> np.ndarray:
    """The ratio of their powers in the views, at each frequency."""
    sample = np.array([frames.read(view, rows) for view in range(0, len(frames), len(frames) // 12 + 1)], np.float32)
    _, height, width = sample.shape
    window = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1] ** 0.5).astype(np.float32)
    power = np.mean(np.abs(fft.rfft2(sample * window)) ** 2, axis=0) / np.sum(window**2)
    noise = float(noise_variance(sample).mean())
    rings = (np.hypot(fft.fftfreq(height)[:, None], fft.rfftfreq(width)) * 48).astype(int).ravel()
    counts = np.bincount(rings)
    signal = np.maximum(
        np.bincount(rings, power.ravel())[counts > 0] / counts[counts > 0] - noise, 0.02 * noise + 1e-30
    )
    return np.exp(np.interp(cycles, (np.flatnonzero(counts) + 0.5) / 48, np.log(noise / signal + 1e-12)))


@kernel
def _filter_less_one(
    passed: np.ndarray, noise: np.ndarray, down: float, radius_px: float, columns: int, paired: bool, out: np.ndarray
) -> None:
    """`out` is (harmonic, column frequency), at the row frequency `down`. `passed` is (ring, depth)."""
    steps, last = len(out), passed.shape[1] - 1
    for column in range(out.shape[1]):
        across = column / columns
        place = min(math.sqrt(math.hypot(across, down) / _HIGHEST) * (len(passed) - 1), len(passed) - 1.001)
        ring, waves = int(place), max(2 * np.pi * across * radius_px, 1e-6)
        by_depth = passed[ring] + (place - ring) * (passed[ring + 1] - passed[ring])
        # The specimen fills only some of the harmonics, and the noise all.
        floor = _MODEL_ERROR + noise[ring] * min((2 * waves + 1) / steps, 1.0) * (0.5 if paired else 1.0)
        for step in range(steps):
            total = own = power = 1e-3  # where the specimen has nothing, nothing changes
            reach = int((1.3 * waves + 2) / steps) + 1
            for harmonic in range(step - reach * steps, step + reach * steps + 1, steps):
                weight = min((1.3 - (abs(harmonic) - 2) / waves) / 0.3, 1.0)
                if weight > 0:
                    depth = round((1 - min(max(harmonic / waves, -1.0), 1.0)) / 2 * last)
                    near, far = by_depth[depth], by_depth[last - depth if paired else depth]
                    total, own, power = total + weight, own + weight * near, power + weight * (near**2 + far**2) / 2
            out[step, column] = own * (1 + min(floor, 0.05)) / (power + floor * total) - 1
