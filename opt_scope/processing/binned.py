"""Views that were shrunk, and where their pixels lie in the camera's frame."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from opt_scope.compiled import parallel_map
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.rectify import rectified
from opt_scope.storage.frames import ArrayFrames, BinnedFrames, Frames

FEWEST_ROWS = 8  # fewer say nothing of a roll or of a shift along the axis
FINEST_SIGMA = 1.5  # in binned pixels. With less blur, interpolation would bias a shift by over 0.005 of one


@dataclass(frozen=True, eq=False)
class Binned:
    """Frames that were shrunk by `factor`. Poses and lengths are given in the camera's pixels all the same."""

    frames: Frames
    factor: int = 1
    middle_shift_px: tuple[float, float] = (0.0, 0.0)  # as in BinnedFrames

    @functools.cached_property
    def stack(self) -> np.ndarray:
        """All of them in memory, as (view, row, column)."""
        frames = self.frames
        return (
            frames.stack if isinstance(frames, ArrayFrames) else np.array([frames.read(n) for n in range(len(frames))])
        )

    def poses(self, geometry: Geometry) -> Geometry:
        """The camera's poses as those of these frames."""
        return geometry.binned(self.factor, self.middle_shift_px)

    def centres_px(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows and of the columns, from the camera's middle."""
        (_, rows, columns), (down, across) = self.frames.shape, self.middle_shift_px
        return centred(rows) * self.factor + down, centred(columns) * self.factor + across

    def downsample(self, factor: int) -> Self:
        """With `factor` times larger pixels. Frames with fewer rows than that become a single row."""
        if factor <= 1:
            return self
        source = self.frames
        if factor > source.shape[1]:
            means = self.stack.mean(axis=1, keepdims=True)
            source = ArrayFrames(np.broadcast_to(means, (len(means), factor, source.shape[2])))
        frames = BinnedFrames(source, factor)
        down, across = np.add(self.middle_shift_px, np.multiply(frames.middle_shift_px, self.factor))
        return type(self)(frames, self.factor * factor, (float(down), float(across)))

    def shrunk(self, factor: int) -> Self:
        """Binned further, by as near to `factor` as leaves enough rows."""
        return self.downsample(min(factor, min(self.frames.shape[1:]) // FEWEST_ROWS))

    def select(self, views: np.ndarray) -> Self:
        """Some of the views, in memory."""
        return self.with_data([self.frames.read(view) for view in views.tolist()])

    def in_memory(self) -> Self:
        return self.with_data(self.stack)

    def with_data(self, images: np.ndarray | list[np.ndarray]) -> Self:
        """Other images on the same grid."""
        return replace(self, frames=ArrayFrames(np.asarray(images, dtype=np.float32)))

    def band_passed(self, sigma_px: float) -> Self:
        """Only the detail of about `sigma_px`, in memory, and binned as far as that allows."""
        factor = int(sigma_px / self.factor / FINEST_SIGMA)
        small = self.shrunk(factor) if self.frames.shape[1] >= FEWEST_ROWS else self.downsample(factor)

        def detail(view: int) -> np.ndarray:
            """A difference of Gaussians drops both the noise and the slow shading that differs from view to view."""
            sigma = sigma_px / small.factor
            smooth = ndimage.gaussian_filter(small.frames.read(view), sigma, mode="nearest", truncate=3.5)
            return smooth - ndimage.gaussian_filter(smooth, 1.7 * sigma, mode="nearest", truncate=3.0)

        return small.with_data(parallel_map(detail, range(len(small.frames))))

    def window(self, sigma_px: float) -> Self:
        """One image: 1 where a band-pass can be trusted, falling to 0 at the frame's edges."""
        _, height, width = self.frames.shape
        down = _taper(height, sigma_px / self.factor) if height >= FEWEST_ROWS else np.ones(height)
        return self.with_data([np.outer(down, _taper(width, sigma_px / self.factor))])

    def edges(self, sigma_px: float) -> Self:
        """Of band-passed images, the slopes across the frame, with the steepest flattened.

        One strong edge, such as a tube's wall, would else outweigh the specimen and be matched with itself.
        """
        slopes = np.gradient(self.stack, axis=2)
        typical, steepest = np.percentile(np.abs(slopes[:, ::3, ::3]), [70, 99.9])
        limit = np.float32(3 * typical + 0.01 * steepest or 1)
        return self.with_data(np.tanh(slopes / limit) * self.window(sigma_px).frames.read(0))

    def upright(self, view: int, du_px: float, dv_px: float, roll_deg: float, columns: int) -> np.ndarray:
        """One image, resampled so that the axis of this pose runs straight down the middle of `columns`."""
        pose = Geometry(*np.array([[0, 0, roll_deg, du_px, dv_px]]).T)
        return rectified(self.frames.read(view), self.poses(pose), 0, columns)


def centred(count: int) -> np.ndarray:
    """Pixel centres, measured from the middle."""
    return np.arange(count) - (count - 1) / 2


def _taper(length: int, sigma: float) -> np.ndarray:
    sigma = min(sigma, length / 12)
    inward = np.minimum(np.arange(length), np.arange(length)[::-1])
    return np.clip((inward - sigma) / (3 * sigma), 0, 1) ** 2
