"""One step of projection matching: the shifts that bring each view on to what the others predict of it.

Reconstructing and reprojecting only removes the inconsistent part of a sinogram. So the misfit is taken in the angular
spectrum, with no volume, and the shifts of all views are solved together. Registering them one by one would need
hundreds of rounds to find a slow drift.
"""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from opt_scope.geometry import Geometry
from opt_scope.processing.motion.consistency import Misfit, Turn
from opt_scope.processing.motion.signatures import FEWEST_ROWS, Reducer


class Matching:
    """The misfit near `geometry`, as a quadratic in each view's shift across and along the axis, and a common roll."""

    def __init__(self, turn: Turn, reducer: Reducer, geometry: Geometry) -> None:
        signatures = reducer(geometry)
        self._turn, self._values, self._px_per_radian = turn, signatures.values, signatures.px_per_radian
        self._misfit = Misfit(turn, signatures.values, signatures.fastest)
        tall = reducer.rows >= FEWEST_ROWS
        slopes = [
            self._misfit.predicted(signatures.per_across_px, True),
            self._misfit.predicted(signatures.per_along_px, False) * tall,
            self._misfit.predicted(signatures.per_roll_deg, True) * tall,
        ]
        self._slopes = np.stack([slope.reshape(len(geometry), -1) for slope in slopes], axis=1)
        stiffness = np.column_stack([self._misfit.stiffness(slope) for slope in slopes])
        # Where the views say nothing, as along a plain tube, the ridge keeps the step short.
        self._ridge = 1e-6 * stiffness.max(axis=0) + np.array([reducer.period_px**-2, reducer.period_px**-2, 1e-3])
        self._stiffness = stiffness + self._ridge
        angles = np.radians(geometry.angle_deg)
        self._sinusoids = np.linalg.qr(np.column_stack([np.cos(angles), np.sin(angles)]))[0]

    def step(self) -> np.ndarray:
        """(view, 3): pixels across, pixels along and degrees of roll, to be added to the poses."""
        shape = (3 * len(self._values),) * 2
        curvature = LinearOperator(shape, self._curvature, dtype=float)
        guess = LinearOperator(shape, self._guess, dtype=float)
        return self._free(cg(curvature, -self._pull(self._values), M=guess, rtol=1e-3, maxiter=25)[0])

    def offset_px(self) -> float:
        """The best step across that is the same in all views."""
        same = np.tile([1.0, 0.0, 0.0], len(self._values))
        return float(-same @ self._pull(self._values) / (same @ self._curvature(same)))

    def noise_px(self) -> np.ndarray:
        """The scatter that noise gives to a step, across and along."""
        return np.sqrt(1 / np.median(self._stiffness[:, :2], axis=0))

    def step_error_rad(self) -> float:
        """Roughly, the RMS error of the angles from one view to the next, beyond noise."""
        slope = self._turn.rate(self._misfit.predicted(self._values, False))
        stiffness = np.median(self._misfit.stiffness(slope)) + 1
        pulls = np.sum(slope * self._misfit.gradient(self._values), axis=(1, 2, 3), dtype=float)
        return max(float(np.sqrt(np.mean(pulls**2)) / stiffness - 1.5 / np.sqrt(stiffness)), 0.0)

    def tip_rad(self) -> float:
        """Roughly, the RMS of a steady or steadily growing tip, beyond noise.

        A point crosses the frame as fast as it is near the camera, and a tip moves it down by as much.
        """
        sinking = self._turn.rate(self._slopes[:, 1].reshape(self._values.shape))
        slope = sinking[:, ::-1] * np.array([1, -1])[:, None, None] * self._px_per_radian
        shapes = np.array([np.ones(len(slope)), np.linspace(-1, 1, len(slope)) * 3**0.5])
        changes = (shapes[:, :, None, None, None] * slope).astype(np.float32)
        gradients = np.array([self._misfit.gradient(data).ravel() for data in (*changes, self._values)], dtype=float)
        products = changes.reshape(2, -1) @ gradients.T
        doubt = np.linalg.inv(products[:, :2] + np.eye(2))
        return float(np.linalg.norm(np.maximum(np.abs(doubt @ products[:, 2]) - 3 * np.sqrt(np.diag(doubt)), 0)))

    def _free(self, step: np.ndarray) -> np.ndarray:
        """Without the part that only moves the volume, and with one roll for all views."""
        step = step.reshape(-1, 3).copy()
        step[:, 0] -= self._sinusoids @ (self._sinusoids.T @ step[:, 0])
        step[:, 1] -= step[:, 1].mean()
        step[:, 2] = step[:, 2].mean()
        return step

    def _pull(self, data: np.ndarray) -> np.ndarray:
        return self._free((self._slopes @ self._misfit.gradient(data).reshape(len(data), -1, 1)).astype(float)).ravel()

    def _curvature(self, step: np.ndarray) -> np.ndarray:
        step = self._free(step)
        change = (step[:, None, :].astype(np.float32) @ self._slopes).reshape(self._values.shape)
        return self._pull(change) + (self._ridge * step).ravel()

    def _guess(self, pull: np.ndarray) -> np.ndarray:
        """Nearly the inverse of `_curvature`, in which slow harmonics are much softer than the rest."""
        pull, turn = self._free(pull), self._turn
        typical = np.median(self._stiffness, axis=0)
        softer = np.maximum(1 / self._stiffness - 1 / typical, 0) * fft.rfft(turn.back.T @ pull, axis=0)
        return self._free(pull / typical + turn.back @ fft.irfft(softer, turn.steps, axis=0)).ravel()
