"""Binned and filtered copies of views, and how far one picture is displaced from another."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import fft, ndimage

from opt_scope.compiled import parallel_map
from opt_scope.geometry import Geometry
from opt_scope.processing.reconstruction.rectify import add_rectified
from opt_scope.storage.frames import ArrayFrames, BinnedFrames, Frames

if TYPE_CHECKING:
    from opt_scope.processing.corrections import Coarse

FEWEST_ROWS = 8  # fewer say nothing of a roll or of a shift along the axis
FINEST_SIGMA = 1.5  # in binned pixels. With less blur, interpolation would bias a shift by over 0.005 of one
_MOST_PIXELS = 400_000  # in a frame that is registered. Larger frames are binned


@dataclass(frozen=True, eq=False)
class Binned:
    """Frames that were shrunk by `factor`. Poses are given in the camera's pixels all the same."""

    frames: Frames
    factor: int = 1
    middle_shift_px: tuple[float, float] = (0.0, 0.0)  # as in BinnedFrames

    @classmethod
    def of(cls, coarse: "Coarse") -> Self:
        return cls(FiniteFrames(ArrayFrames(coarse.stack)), coarse.factor, coarse.middle_shift_px)

    def shrunk(self, factor: int) -> Self:
        """Binned further, by as near to `factor` as leaves enough rows."""
        factor = min(factor, self.frames.shape[1] // FEWEST_ROWS, self.frames.shape[2] // FEWEST_ROWS)
        if factor <= 1:
            return self
        frames = BinnedFrames(self.frames, factor)
        down, across = np.add(self.middle_shift_px, np.multiply(frames.middle_shift_px, self.factor))
        return type(self)(frames, self.factor * factor, (float(down), float(across)))

    def within(self, pixels: float = _MOST_PIXELS) -> Self:
        """Binned until a frame has about `pixels` at most."""
        return self.shrunk(math.ceil(math.sqrt(math.prod(self.frames.shape[1:]) / pixels)))

    def holding(self, images: np.ndarray | list[np.ndarray]) -> Self:
        """Other images on the same grid."""
        return replace(self, frames=ArrayFrames(np.asarray(images, dtype=np.float32)))

    def band_passed(self, sigma_px: float) -> Self:
        """Only the detail of about `sigma_px`, in memory, and binned as far as that allows."""
        small = self.shrunk(int(sigma_px / self.factor / FINEST_SIGMA))

        def detail(view: int) -> np.ndarray:
            return band_pass(small.frames.read(view), sigma_px / small.factor)

        return small.holding(parallel_map(detail, range(len(small.frames))))

    def window(self, sigma_px: float) -> Self:
        """One image: 1 where a band-pass can be trusted, falling to 0 at the frame's edges."""
        _, height, width = self.frames.shape
        down = _taper(height, sigma_px / self.factor) if height >= FEWEST_ROWS else np.ones(height)
        return self.holding([np.outer(down, _taper(width, sigma_px / self.factor))])

    def edges(self, sigma_px: float) -> Self:
        """Of band-passed images, the slopes across the frame, with the steepest flattened.

        One strong edge, such as a tube's wall, would else outweigh the specimen and be matched with itself.
        """
        slopes = np.gradient([self.frames.read(view) for view in range(len(self.frames))], axis=2)
        typical, steepest = np.percentile(np.abs(slopes[:, ::3, ::3]), [70, 99.9])
        limit = np.float32(3 * typical + 0.01 * steepest or 1)
        return self.holding(np.tanh(slopes / limit) * self.window(sigma_px).frames.read(0))

    def upright(self, view: int, du_px: float, dv_px: float, roll_deg: float, columns: int) -> np.ndarray:
        """One image, resampled so that the axis of this pose runs straight down the middle of `columns`."""
        down, across = self.middle_shift_px
        pose = Geometry(*np.array([[0, 0, roll_deg, (du_px - across) / self.factor, (dv_px - down) / self.factor]]).T)
        out = np.zeros((self.frames.shape[1], columns), np.float32)
        add_rectified(ArrayFrames(self.frames.read(view)[None]), pose, 0, 0, np.ones(columns, np.float32), False, out)
        return out


class FiniteFrames(Frames):
    """Another stack as float32, with zero for whatever is not a number."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self.shape = frames.shape

    def read(self, view: int, rows: slice = slice(None)) -> np.ndarray:
        image = np.asarray(self._frames.read(view, rows), dtype=np.float32)
        return image if np.isfinite(image.sum()) else np.nan_to_num(image, posinf=0, neginf=0)


def band_pass(image: np.ndarray, sigma: float) -> np.ndarray:
    """A difference of Gaussians, which drops both the noise and the slow shading that differs from view to view."""
    smooth = ndimage.gaussian_filter(image, sigma, mode="nearest", truncate=3.5)
    return smooth - ndimage.gaussian_filter(smooth, 1.7 * sigma, mode="nearest", truncate=3.0)


def scales_px(finest_px: float, width: int) -> list[float]:
    """Blurs that halve down to `finest_px`, from one at which a shift of several pixels is still small."""
    coarsest = min(max(width / 64, 3.0), width / 16)
    return [finest_px * 2**step for step in range(max(math.ceil(math.log2(coarsest / finest_px)), 0), -1, -1)]


def correlations(one: np.ndarray, other: np.ndarray, down: int, across: int) -> np.ndarray:
    """How well other(x) matches one(x + d), up to 1, for each d from -(down, across) to +(down, across)."""
    shape = [fft.next_fast_len(size + reach, real=True) for size, reach in zip(one.shape, (down, across), strict=True)]
    products = fft.ifft2(fft.fft2(one, shape) * fft.fft2(other, shape).conj()).real
    near = products[np.ix_(np.arange(-down, down + 1) % shape[0], np.arange(-across, across + 1) % shape[1])]
    return near / (float(np.linalg.norm(one)) * float(np.linalg.norm(other)) or 1.0)


@dataclass(frozen=True, eq=False)
class Mismatch:
    """The normal equations `curvature @ d = pull` for the displacement d with other(x) = one(x + d).

    d is a shift across, a shift down, and a roll in radians about the middle.
    """

    pull: np.ndarray
    curvature: np.ndarray
    match: float  # the correlation of the two images' slopes across the frame
    residual: float  # the mean square of the difference between those slopes


def mismatch(one: np.ndarray, other: np.ndarray, weight: np.ndarray) -> Mismatch:
    """One Newton step toward the best correlation.

    Every product takes one factor from each image. So the step is blind to a difference in brightness or in
    symmetric blur, and noise, which the two do not share, does not shorten it.
    """
    slopes, other_slopes = _slopes(one), _slopes(other)
    weight = weight.ravel()
    weighted = other_slopes * weight
    pull = slopes @ (other.ravel() * weight) - weighted @ one.ravel()
    curvature = (slopes @ weighted.T).astype(float)
    own, others = float((slopes[0] * weight) @ slopes[0]), float(weighted[0] @ other_slopes[0])
    match = curvature[0, 0] / math.sqrt(own * others) if own * others > 0 else 0.0
    residual = (own + others - 2 * curvature[0, 0]) / max(float(weight.sum()), 1.0)
    return Mismatch(pull / 2, (curvature + curvature.T) / 2, match, residual)


def _slopes(image: np.ndarray) -> np.ndarray:
    """(3, pixel): how the image changes with each part of a displacement."""
    height, width = image.shape
    slopes = np.zeros((3, height, width), np.float32)
    np.subtract(image[:, 2:], image[:, :-2], out=slopes[0, :, 1:-1])
    np.subtract(image[2:], image[:-2], out=slopes[1, 1:-1])
    slopes[:2] *= 0.5
    np.multiply(slopes[0], np.arange(height, dtype=np.float32)[:, None] - (height - 1) / 2, out=slopes[2])
    slopes[2] -= slopes[1] * (np.arange(width, dtype=np.float32) - (width - 1) / 2)
    return slopes.reshape(3, -1)


def _taper(length: int, sigma: float) -> np.ndarray:
    sigma = min(sigma, length / 12)
    inward = np.minimum(np.arange(length), np.arange(length)[::-1])
    return np.clip((inward - sigma) / (3 * sigma), 0, 1) ** 2
