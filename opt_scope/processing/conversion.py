"""From a frame's counts to its line integrals, with every correction applied in one pass over the pixels."""

from dataclasses import dataclass

import numpy as np

from opt_scope.compiled import kernel
from opt_scope.storage.frames import ALL_ROWS, Frames
from opt_scope.storage.input_options import Mode

LEAST_TRANSMISSION = 1e-4

_WIDEST_STRAY_PX = 5
_ABRUPT = 3.0  # a stray's jump, over the step between the two pixels beside it
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_LOG_2 = float(np.log(2))
_NEAREST_ROWS = (-1, 1, -2, 2, -4, 4, -8, 8)


@dataclass(frozen=True, eq=False)
class Conversion:
    """A reading c above `dark` means `scale c (1 + curvature c) - glow`: a line integral, or else a transmission.

    The maps are float32 (row, column), or a single row that holds for all. A bad pixel has a scale of NaN.
    Readings are first divided by `unit`, so that no later step overflows or underflows. All else is in that unit.
    """

    mode: Mode
    dark: np.ndarray
    curvature: np.ndarray
    scale: np.ndarray
    glow: np.ndarray
    full_scale: float = np.inf
    least_stray_jump: float = np.inf  # in counts: a smaller one may be noise
    least_transmission: float = LEAST_TRANSMISSION
    unit: float = 1.0  # a power of two, which costs no precision

    @classmethod
    def unchanged(cls, width: int, mode: Mode = "linear") -> "Conversion":
        zero = np.zeros((1, width), np.float32)
        return cls(mode, zero, zero, zero + 1, zero)

    @property
    def integral_unit(self) -> float:
        """What a line integral of 1 stands for. A transmission is a ratio, in which the unit cancels."""
        return 1.0 if self.mode == "brightfield" else self.unit

    def apply(
        self, raw: np.ndarray, rows: slice = ALL_ROWS, gain: float = 1.0, bath: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The line integrals of `rows` of a frame, and for each row its number of (replaced, saturated, opaque) pixels.

        The glow is taken `bath` times, and the rest is divided by `gain`.
        """
        if self.unit != 1:
            raw = np.divide(raw, self.unit, dtype=float)
        raw = np.ascontiguousarray(raw, np.uint16 if raw.dtype.kind == "u" and raw.itemsize <= 2 else np.float32)
        dark, curvature, scale, glow = (
            one if len(one) == 1 else one[rows] for one in (self.dark, self.curvature, self.scale, self.glow)
        )
        out, tally = np.empty(raw.shape, np.float32), np.zeros((len(raw), 3), np.int64)
        lowest = -np.inf if self.mode == "linear" else 0.0
        floor = self.least_transmission if self.mode == "brightfield" else 0.0
        numbers = np.array([1 / gain, bath, lowest, self.full_scale, self.least_stray_jump, floor], np.float32)
        _convert(raw, dark, curvature, scale, glow, numbers, out, tally)
        return out, tally


@dataclass(frozen=True, eq=False)
class CorrectedFrames(Frames):
    """Line integrals as float32, computed as they are read."""

    raw: Frames
    conversion: Conversion
    gains: np.ndarray
    baths: np.ndarray  # the glow in each view, over that in the background

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", self.raw.shape)

    @classmethod
    def evenly_lit(cls, raw: Frames, conversion: Conversion) -> "CorrectedFrames":
        return cls(raw, conversion, np.ones(len(raw)), np.ones(len(raw)))

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        return self.read_tallied(view, rows)[0]

    def read_tallied(self, view: int, rows: slice = ALL_ROWS) -> tuple[np.ndarray, np.ndarray]:
        """With the number of (replaced, saturated, opaque) pixels. A row without one sound pixel takes a nearby row."""
        _, height, width = self.shape
        out, tally = self._converted(view, rows)
        scale = np.broadcast_to(self.conversion.scale, (height, width))
        lost = np.flatnonzero(tally[:, 0] == width)
        for index in lost if len(lost) < height else ():
            row = rows.indices(height)[0] + index
            for other in (row + step for step in _NEAREST_ROWS if 0 <= row + step < height):
                if np.isnan(scale[other]).all():  # spares the reading, where a holder hides many rows
                    continue
                line, ((replaced, *_),) = self._converted(view, slice(other, other + 1))
                if replaced < width:
                    out[index] = line[0]
                    break
        return out, tally.sum(axis=0)

    def _converted(self, view: int, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        return self.conversion.apply(self.raw.read(view, rows), rows, self.gains[view], self.baths[view])


@kernel
def _convert(  # noqa: C901 (a kernel cannot call another)
    raw: np.ndarray, dark: np.ndarray, curvature: np.ndarray, scale: np.ndarray, glow: np.ndarray,
    numbers: np.ndarray, out: np.ndarray, tally: np.ndarray,
) -> None:  # fmt: skip
    """Each row takes one vectorised loop, and only a row with a suspect pixel is gone over pixel by pixel.

    Real darkness and real saturation are approached through the blur of the optics. A stray is a short run at either
    limit that is not. With a floor, the values are transmissions, and their negative logarithm is taken.
    """
    f32, i32 = np.float32, np.int32
    factor, bath, lowest, highest, least_jump, floor = numbers
    width = raw.shape[1]

    def is_abrupt(counts: np.ndarray, inside: int, step: int) -> bool:
        if not 0 <= inside + step < width:
            return True
        beside, beyond = f32(counts[inside + step]), f32(counts[min(max(inside + 2 * step, 0), width - 1)])
        return not abs(f32(counts[inside]) - beside) <= max(least_jump, _ABRUPT * abs(beside - beyond))

    def mark_strays(counts: np.ndarray, d: np.ndarray, line: np.ndarray) -> None:
        start = 0
        for j in range(width + 1):
            if j < width and (counts[j] <= (d[j] if floor else lowest) or counts[j] >= highest):
                continue
            if 0 < j - start <= _WIDEST_STRAY_PX and is_abrupt(counts, start, -1) and is_abrupt(counts, j - 1, 1):
                line[start:j] = np.nan
            start = j + 1
        for j in range(width):
            if counts[j] <= lowest and d[j] > least_jump:  # not even darkness reads so low
                line[j] = np.nan

    def bridge_gaps(line: np.ndarray) -> int:
        start = replaced = 0
        for j in range(width + 1):
            if j < width and not abs(line[j]) < np.inf:
                continue
            if j > start:
                right = line[j] if j < width else line[start - 1] if start else f32(floor > 0)
                left = line[start - 1] if start else right
                for k in range(start, j):
                    line[k] = left + (right - left) * (k - start + 1) / (j - start + 1)
                if j - start == 1 and 2 <= start < width - 2 and abs(line[j + 1]) < np.inf:
                    line[start] += (left - line[start - 2] + right - line[j + 1]) / 6  # a cubic follows a curve
                replaced += j - start
            start = j + 1
        return replaced

    def to_attenuation(line: np.ndarray) -> None:
        """From the float's exponent and a short series, since a call of `log` would not vectorise."""
        for j in range(width):
            clipped = f32(max(line[j], floor))
            bits = clipped.view(np.int32)
            exponent = i32(i32(bits - _ROOT_HALF_BITS) >> 23)
            mantissa = i32(bits - (exponent << 23)).view(np.float32)
            t = (mantissa - f32(1)) / (mantissa + f32(1))
            series = f32(2) + t * t * (f32(2 / 3) + t * t * (f32(2 / 5) + t * t * f32(2 / 7)))
            line[j] = -(f32(exponent) * f32(_LOG_2) + t * series)

    for i in range(len(raw)):
        counts, line = raw[i], out[i]
        d, k = dark[min(i, len(dark) - 1)], curvature[min(i, len(curvature) - 1)]
        s, g = scale[min(i, len(scale) - 1)], glow[min(i, len(glow) - 1)]
        gaps = saturated = dark_ones = i32(0)
        for j in range(width):
            count = f32(counts[j])
            c = count - d[j]
            value = (s[j] * c * (f32(1) + k[j] * c) - bath * g[j]) * factor
            line[j] = value
            gaps = i32(gaps + i32(not abs(value) < f32(np.inf)))
            saturated = i32(saturated + i32(count >= highest))
            dark_ones = i32(dark_ones + i32(count <= (d[j] if floor else lowest)))
        if gaps or saturated or dark_ones:
            if least_jump < np.inf and (saturated or dark_ones):
                mark_strays(counts, d, line)
            for j in range(width if saturated or dark_ones else 0):
                tally[i, 1] += counts[j] >= highest and abs(line[j]) < np.inf
                tally[i, 2] += floor > 0 and line[j] <= 0
            tally[i, 0] = bridge_gaps(line)
        if floor:
            to_attenuation(line)
