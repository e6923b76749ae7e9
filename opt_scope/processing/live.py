"""A volume that grows while its views arrive."""

from collections.abc import Iterable, Sequence

import numpy as np

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import find_axis
from opt_scope.processing.corrections import live_corrector
from opt_scope.processing.reconstruction.fbp import Reconstructor
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames, BinnedFrames


class LiveVolume:
    """Binned as little as `memory_bytes` allows. Its axis comes from `pilots`, a few views from before the scan."""

    def __init__(self, pilots: Channel, settings: Settings, memory_bytes: float) -> None:
        count, height, width = pilots.frames.shape
        self.binning = min(int(np.ceil((4 * height * width**2 / memory_bytes) ** (1 / 3))), height)
        self.views = 0
        self._correct = live_corrector(pilots, settings.corrections)
        self._offset_px = self._roll_deg = 0.0
        if count > 1:
            corrected = np.array([self._correct(pilots.frames.read(view)) for view in range(count)])
            axis = find_axis(ArrayFrames(corrected), pilots.angles_deg)
            self._offset_px, self._roll_deg = axis.offset_px, axis.roll_deg
        self.axis_px = (width - 1) / 2 + self._offset_px
        self._layout = BinnedFrames(pilots.frames, self.binning)
        self._sum = np.zeros((*self._layout.shape[1:], self._layout.shape[2]), np.float32)
        per_mm = pilots.mode == "brightfield" and pilots.pixel_size_um
        self._scale = (1000 / pilots.pixel_size_um if per_mm and pilots.pixel_size_um else 1.0) / self.binning

    def add(self, frames: Iterable[np.ndarray], angles_deg: Sequence[float]) -> None:
        """Correct and back-project a batch of raw frames."""
        binned = np.array([BinnedFrames(ArrayFrames(self._correct(f)[None]), self.binning).read(0) for f in frames])
        offset_px = self._offset_px - self._layout.middle_shift_px[1]
        geometry = Geometry.about_axis(angles_deg, offset_px, self._roll_deg).binned(self.binning)
        batch = Reconstructor(
            ArrayFrames(binned), geometry, "hann", scale=self._scale * len(binned), equal_weights=True
        )
        batch.slices(0, len(self._sum), self._sum, add=True)
        self.views += len(binned)

    def sections(self) -> dict[str, np.ndarray]:
        """The three central sections, in the final volume's units."""
        z, y, x = (size // 2 for size in self._sum.shape)
        sums = {"xy": self._sum[z], "xz": self._sum[:, y], "yz": self._sum[:, :, x]}
        return {name: section / np.float32(max(self.views, 1)) for name, section in sums.items()}
