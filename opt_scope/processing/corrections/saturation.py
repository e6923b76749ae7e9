"""How much of a fluorescent specimen's detail the camera's saturation cuts off."""

import numpy as np

from opt_scope.processing.conversion import CorrectedFrames

_VIEWS, _ROWS = 15, 256  # that are looked at


def clipped_detail(frames: CorrectedFrames) -> float:
    """The RMS slope along the rows that is lost, as a share of the true one: about the error of the volume's detail.

    A clipped run is taken to have been a parabola, with the slopes that lead into it. So the figure depends neither on
    the empty part of the frame nor on a glow that was left in.
    """
    count, height, _ = frames.shape
    conversion, rows = frames.conversion, slice(None, None, height // _ROWS + 1)
    lost = seen = 0.0
    for view in range(0, count, count // _VIEWS + 1):
        clipped = frames.raw.read(view)[rows] >= conversion.full_scale * conversion.unit
        slopes = np.diff(frames.read(view)[rows].astype(float))
        seen += float(np.sum(slopes**2))
        lost += _lost_energy(clipped, slopes)
    return float(np.sqrt(lost / (lost + seen))) if lost else 0.0


def _lost_energy(clipped: np.ndarray, slopes: np.ndarray) -> float:
    """The summed squared slopes within the clipped runs. A parabola's mean square is a third of that at its ends."""
    changes = np.diff(clipped.astype(np.int8), prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    squares = np.pad(slopes**2, ((0, 0), (2, 2)))
    # The last step into a run is itself cut short, so the one before it may be the steeper.
    rising = np.maximum(squares[rows, starts], squares[rows, starts + 1])
    falling = np.maximum(squares[rows, stops + 1], squares[rows, stops + 2])
    return float(np.sum((stops - starts) * (rising + falling) / 2) / 3)
