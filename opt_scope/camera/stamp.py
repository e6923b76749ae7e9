"""A time stamp or a counter that the camera writes into its frames, as bare numbers or as text.

What came through the lens has soft edges, or turns with the specimen. A stamp has hard edges that stay in place.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.camera.mask import Mask
from opt_scope.compiled import parallel_map
from opt_scope.robust import contrast, noise, thinned

Box = tuple[slice, slice]

_HARD = 0.25  # of a step: the most that the steps beside it continue it by. A blur of 0.6 px gives more
_FAINTEST = 0.05  # of the views' contrast
_SIGMAS = 6.0
_SHORTEST_PX = 4  # a counter of four bytes
_LETTER_PX = 8  # the gap that is bridged, unless the letters are taller
_STANDS_OUT = 3.0  # times the steps around it
_SPARSEST = 0.2  # of its pixels lie at a hard edge, as those of an outline do not
_NUMBER_ROWS = 4  # the most that cameras fill with bare numbers
_SMALLEST_PX = 8


def find_stamps(frames: np.ndarray) -> list[Box]:
    """The rows and columns of each, from views all through the scan. A stamp runs along the rows or the columns."""
    if min(frames.shape[1:]) < _SMALLEST_PX or len(frames) < 2:
        return []
    if boxes := _standing_out(frames):
        return [_with_its_plate(frames, box) for box in boxes]
    # Bare numbers lie in the first or the last row, and may be faint beside the specimen.
    for top in (0, frames.shape[1] - _SMALLEST_PX):
        found = _standing_out(frames[:, top : top + _SMALLEST_PX])
        rim = [(slice(top + rows.start, top + rows.stop), columns) for rows, columns in found]
        boxes += [box for box in rim if box[0].start == 0 or box[0].stop == frames.shape[1]]
    return boxes


def widened(box: Box, down: int, across: int) -> Box:
    rows, columns = (
        slice(max(span.start - by, 0), span.stop + by) for span, by in zip(box, (down, across), strict=True)
    )
    return rows, columns


def _with_its_plate(frames: np.ndarray, box: Box) -> Box:
    """A black plate behind the letters has only faint edges in a dark picture. But unlike that, it has no noise."""
    reach = box[0].stop - box[0].start
    around = widened(box, reach, 2 * reach)
    inside = frames[:, *box]
    steady = _common_values(inside[0][np.ptp(inside, axis=0) == 0])
    is_plate = np.isin(frames[:, *around], steady).min(axis=0)
    if not is_plate.any() or is_plate.mean() > 0.5:  # a picture that is clipped to black is as free of noise
        return box
    ((rows, columns),) = ndimage.find_objects(is_plate.astype(int))
    top, left = around[0].start, around[1].start
    plate = (slice(top + rows.start, top + rows.stop), slice(left + columns.start, left + columns.stop))
    return joined(box, plate) if is_plate[rows, columns].mean() > 0.5 else box


def joined(one: Box, other: Box) -> Box:
    rows, columns = (slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(one, other, strict=True))
    return rows, columns


def _common_values(pixels: np.ndarray) -> np.ndarray:
    values, counts = np.unique(pixels, return_counts=True)
    return values[counts >= _SPARSEST / 4 * counts.sum()]


def _standing_out(frames: np.ndarray) -> list[Box]:
    some_rows = np.nan_to_num(frames[:, :: frames.shape[1] // 32 + 1].astype(np.float32), posinf=0, neginf=0)
    least = max(_SIGMAS * noise(some_rows), _FAINTEST * contrast(some_rows))
    if not least > 0:
        return []
    falling, rising = np.stack(parallel_map(lambda axis: _hard_edges(frames, axis, least), (0, 1)), axis=1)
    down, across = falling + rising
    if (down > 0.5).sum() + (across > 0.5).sum() < _SHORTEST_PX:
        return []
    turned = _along_rows(frames.transpose(0, 2, 1), across.T, down.T)
    boxes = _along_rows(frames, down, across) or [(rows, columns) for columns, rows in turned]
    # Noise and bare numbers step up or down at random. A letter's stroke steps one way.
    strokes = np.abs(rising - falling).max(axis=0) > 0.5

    def holds_writing(box: Box) -> bool:
        """A plain block has no edges within it, and may be an opaque part of the specimen."""
        if min(strokes[box].shape) <= _NUMBER_ROWS:
            return True
        has_edges = np.sum(np.maximum(down, across)[box][1:, 1:] >= 0.25) >= _SHORTEST_PX
        return bool(has_edges and (strokes[box].mean() > _SPARSEST / 4 or _inks(frames, box).size))

    return list(filter(holds_writing, boxes))


def _hard_edges(frames: np.ndarray, axis: int, least: float) -> np.ndarray:
    """The share of the frames in which a hard edge falls to each pixel along `axis`, and that in which one rises."""
    counts = np.zeros((2, *frames.shape[1:]), np.float32)
    stride, size = (frames.shape[2], 1)[axis], frames.shape[1 + axis]
    for frame in frames:
        values = frame.astype(np.float32).ravel()
        with np.errstate(invalid="ignore"):
            steps = values[stride:] - values[:-stride]
            found = np.flatnonzero(np.abs(steps) > least)
            line = found // stride % size
            found, line = found[line < size - 1], line[line < size - 1]
            before = np.where(line > 0, steps[np.maximum(found - stride, 0)], 0)
            after = np.where(line < size - 2, steps[np.minimum(found + stride, len(steps) - 1)], 0)
            is_hard = np.maximum(before / steps[found], 0) + np.maximum(after / steps[found], 0) < _HARD
        found = found[is_hard]
        counts.flat[found + stride + frame.size * (steps[found] > 0)] += 1
    return counts / len(frames)


def _along_rows(frames: np.ndarray, down: np.ndarray, across: np.ndarray) -> list[Box]:
    height, width = down.shape
    # A digit's strokes come and go, and each shows in a good part of the frames.
    seen = np.maximum(down, across) >= max(0.25, 1.5 / len(frames))
    letters, _ = ndimage.label(ndimage.maximum_filter(seen, 3))
    heights = [rows.stop - rows.start for rows, _ in ndimage.find_objects(letters)]
    is_low = np.array([False] + [one <= height / 2 for one in heights])[letters]
    gap = max(_LETTER_PX, 2 * int(np.median(heights)))
    lines, _ = ndimage.label(ndimage.maximum_filter(seen & is_low, (3, gap | 1)))
    boxes = []
    for number, (rows, columns) in enumerate(ndimage.find_objects(lines * seen), 1):
        own = lines[rows, columns] == number
        tops, sides = (own & (edges[rows, columns] > 0.5) for edges in (down, across))
        has_ends = sides.any() or columns.stop - columns.start >= width - 1
        if tops.any(axis=0).sum() < _SHORTEST_PX or not has_ends:
            continue
        box = _enclosed(rows, columns, tops, sides, down.shape)
        if seen[rows, columns].mean() > _SPARSEST and _is_stamp(frames, box) and not _is_wall(box, down.shape):
            boxes.append(box)
    return boxes


def _enclosed(rows: slice, columns: slice, tops: np.ndarray, sides: np.ndarray, shape: tuple[int, ...]) -> Box:
    """The pixels within these edges. Where the frame's own edge is near, the stamp may reach it and show none."""
    spans = []
    for span, size, edges in ((rows, shape[0], tops.max(axis=1)), (columns, shape[1], sides.max(axis=0))):
        start, stop = span.start, span.stop - bool(edges[-1])
        reach = 2 if edges.sum() > 1 else _LETTER_PX
        is_short = stop - start <= reach
        if start <= reach and not (is_short and start > size - stop):
            start = 0
        if size - stop <= reach and not (is_short and start == 0):
            stop = size
        spans.append(slice(start, stop))
    return spans[0], spans[1]


def _is_wall(box: Box, shape: tuple[int, ...]) -> bool:
    """A thin line right across the frame is a tube's wall, unless it lies at the rim, where cameras put numbers."""
    rows, columns = box
    is_thin_line = rows.stop - rows.start <= _NUMBER_ROWS and columns.stop - columns.start == shape[1]
    return is_thin_line and rows.start > 0 and rows.stop < shape[0]


def _is_stamp(frames: np.ndarray, box: Box) -> bool:
    """Whether it is long and low, and goes beyond the picture on both sides by far more than any step in that."""
    rows, columns = box
    height, width = rows.stop - rows.start, columns.stop - columns.start
    if not 0 < height <= frames.shape[1] / 2 or width < max(height, _SHORTEST_PX):
        return False
    sides = (frames[:, max(rows.start - 3, 0) : rows.start, columns], frames[:, rows.stop : rows.stop + 3, columns])
    margins = [side.astype(np.float32) for side in sides if side.size]
    steps = np.concatenate([np.diff(one, axis=axis).ravel() for one in margins for axis in (1, 2)])
    beside, inside = np.concatenate(margins, axis=1), frames[:, rows, columns].astype(np.float32)
    beyond = np.maximum(inside - beside.max(axis=1, keepdims=True), beside.min(axis=1, keepdims=True) - inside)
    return bool(np.percentile(beyond.max(axis=1), 75) > _STANDS_OUT * np.percentile(np.abs(thinned(steps)), 90))


def _inks(frames: np.ndarray, box: Box) -> np.ndarray:
    """The exact values that are common within the box, and not around it."""
    common = _common_values(frames[:, *box])
    whole, inside = frames[:, *widened(box, 2, 2)], frames[:, *box]
    around = np.array([np.sum(whole == one) - np.sum(inside == one) for one in common])
    return common[around <= _SPARSEST / 4 * (whole.size - inside.size)]


@dataclass(frozen=True, eq=False)
class Stamp:
    """Text that lies on the picture hides only the pixels that hold its `ink`."""

    mask: Mask
    ink: float | None = None

    @classmethod
    def of(cls, frames: np.ndarray, box: Box) -> "Stamp":
        """A digit may reach a little further than in these frames."""
        shape, inks, height = frames.shape[1:], _inks(frames, box), box[0].stop - box[0].start
        whole = cls(Mask.of_box(widened(box, 0, _LETTER_PX if height <= _NUMBER_ROWS else height // 4), shape))
        if height <= _NUMBER_ROWS or len(inks) != 1 or np.mean(frames[:, *box] == inks[0]) > 0.5:
            return whole
        clear = cls(Mask.of_box(widened(box, 1, height), shape), float(inks[0]))
        # Smoothed or outlined letters leave their rims, which are rougher than any row beside them.
        left = np.array([clear.removed(frame)[widened(box, 3, 0)] for frame in frames], np.float32)
        roughness = np.abs(np.diff(left, 2)).mean(axis=(0, 2))
        return whole if roughness.max() > _STANDS_OUT * roughness[[0, -1]].max() else clear

    def removed(self, frame: np.ndarray) -> np.ndarray:
        if self.ink is None:
            return self.mask.filled(frame)
        part, (rows, columns) = frame[self.mask.part], self.mask.part
        if frame.dtype.kind == "f":  # a mean of frames has the letters of all, each fainter
            distance = np.abs(part - self.ink)
            is_ink = distance < (1 - _FAINTEST / 2) * ndimage.grey_closing(distance, (1, len(part) | 1))
        else:
            is_ink = part == self.ink
        return Mask(self.mask.unmeasured & is_ink, (rows.start, columns.start)).filled(frame)
