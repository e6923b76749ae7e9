"""Zhu et al. 2012 (doi:10.1109/TMI.2012.2188836): Table I and experiments 1 to 6, beside ours."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import optimize

from opt_scope.geometry import Geometry
from opt_scope.processing.motion.moments import finest, fit_moments, translation_design
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.motion.trial_slice import normalised_variance
from opt_scope.processing.projections import Projections
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames
from tests.support import back_projected, correct, posed

CELLS = 512
ANGLES_DEG = np.arange(360.0)
TIMES = np.linspace(0, 1, 360)
SEEDS = range(30)
TABLE_I = {1: (4.60, 1.61), 2: (54.11, 1.55), 3: (1384.90, 1.40), 4: (52595.24, 1.30)}  # least condition number, at T

# The head of Shepp and Logan: density, semi-axes, centre and lean in degrees. The paper adds points of high contrast
# without saying where, so the last four are ours.
_HEAD = [
    (2.0, 0.69, 0.92, 0, 0, 0), (-0.98, 0.6624, 0.874, 0, -0.0184, 0), (-0.02, 0.11, 0.31, 0.22, 0, -18),
    (-0.02, 0.16, 0.41, -0.22, 0, 18), (0.01, 0.21, 0.25, 0, 0.35, 0), (0.01, 0.046, 0.046, 0, 0.1, 0),
    (0.01, 0.046, 0.046, 0, -0.1, 0), (0.01, 0.046, 0.023, -0.08, -0.605, 0), (0.01, 0.023, 0.023, 0, -0.605, 0),
    (0.01, 0.023, 0.046, 0.06, -0.605, 0),
    *((1.0, 0.01, 0.01, x, y, 0) for x, y in [(0.4, 0.4), (-0.45, 0.3), (0.35, -0.5), (-0.3, -0.55)]),
]  # fmt: skip


def _still(t: np.ndarray) -> np.ndarray:
    return np.zeros((2, len(t)))


def _translation_1(t: np.ndarray) -> np.ndarray:
    return np.array([-1.2 * t + 9 * t**2, 5 * t - 4.5 * t**2])


def _translation_2(t: np.ndarray) -> np.ndarray:
    return np.array([5 * np.sin(0.75 * np.pi * t), -4 * (1 - np.cos(0.5 * np.pi * t))])


@dataclass(frozen=True)
class Experiment:
    path_px: Callable[[np.ndarray], np.ndarray]
    rotation_deg: tuple[float, ...] = (0.0,)  # a polynomial in time
    offset_px: float = 0.0

    @functools.cached_property
    def sinogram(self) -> np.ndarray:
        """Exact line integrals, integrated over each cell."""
        angles = np.radians(ANGLES_DEG + polynomial.polyval(TIMES, self.rotation_deg))[:, None]
        x_px, y_px = self.path_px(TIMES)[..., None]
        edges = np.arange(CELLS + 1) - CELLS / 2 - self.offset_px - x_px * np.cos(angles) - y_px * np.sin(angles)
        sinogram = np.zeros((len(angles), CELLS))
        for density, a, b, x, y, lean_deg in _HEAD:
            reach = np.hypot(a * np.cos(angles - np.radians(lean_deg)), b * np.sin(angles - np.radians(lean_deg)))
            s = np.clip((edges / (CELLS / 2) - x * np.cos(angles) - y * np.sin(angles)) / reach, -1, 1)
            sinogram += density * a * b * (CELLS / 2) ** 2 * np.diff(s * np.sqrt(1 - s**2) + np.arcsin(s))
        return sinogram

    def subject(self, seed: int, axis_given: bool = False) -> Projections:
        """With 0.1 % of noise, and an axis that starts at the middle."""
        sinogram = self.sinogram * np.random.default_rng(seed).normal(1, 0.001, self.sinogram.shape)
        channel = Channel("head", ArrayFrames(sinogram[:, None].astype(np.float32)), ANGLES_DEG, "linear")
        return posed(correct(channel), Geometry.about_axis(ANGLES_DEG), axis_given)

    def errors_percent(self, motion: Motion) -> tuple[float, float]:
        """rMTE and rMRE (equations 24 and 25). One without its motion is NaN."""
        path = [polynomial.polyval(TIMES, [0, *getattr(motion, key)]) for key in ("x_px", "y_px")]
        true_path, true_turn = self.path_px(TIMES), polynomial.polyval(TIMES, self.rotation_deg)
        turn = motion.geometry.angle_deg - ANGLES_DEG
        return (
            100 * np.hypot(*(path - true_path)).sum() / (np.hypot(*true_path).sum() or np.nan),
            100 * np.abs(turn - true_turn).sum() / (np.abs(true_turn).sum() or np.nan),
        )


EXPERIMENTS = {
    1: Experiment(_translation_1),
    2: Experiment(_translation_2),
    3: Experiment(_still, offset_px=3),
    4: Experiment(_translation_1, offset_px=3),
    5: Experiment(_translation_1, (0, 0.4, -8.6)),
    6: Experiment(_translation_1, (0, 0.4, -8.6), 3),
}
_VARIANCES = {
    1: (0.4924, 0.5213), 2: (0.5038, 0.5211), 3: (0.4620, 0.5211), 4: (0.4618, 0.5203),
    5: (0.4941, 0.5045, 0.5464), 6: (0.4656, 0.5035, 0.5454),
}  # fmt: skip


def least_condition(order: int) -> tuple[float, float]:
    """The least condition number of the matrix M, and the virtual scan time that gives it."""
    best = optimize.minimize_scalar(
        lambda total: np.linalg.cond(translation_design(ANGLES_DEG, TIMES * total, order)), bounds=(0.5, 3)
    )
    return best.fun, best.x


def fit(subject: Projections, method: str) -> Motion:
    return fit_moments(subject, finest(subject), 3, 2 if method == "general" else 0)


def variances(subject: Projections, methods: list[str]) -> list[float]:
    """The normalised variance of the slice without correction, and with each method."""
    geometries = [subject.geometry, *(fit(subject, method).geometry for method in methods)]
    slices = (back_projected(subject.frames, one, stop=1) for one in geometries)
    return [normalised_variance(image) for image in slices]


def main() -> None:
    print(f"{'Zhu et al. 2012':58}{'paper':>22}{'ours':>24}")
    for order, paper in TABLE_I.items():
        _row(f"Table I, order {order}: least condition number, T", paper, least_condition(order), ".2f")
    for number, method, paper in [
        (1, "translation", [1.88]), (2, "translation", [3.95]), (4, "translation", []),
        (5, "translation", [13.73]), (5, "general", [4.63, 0.88]), (6, "general", []),
    ]:  # fmt: skip
        experiment, count = EXPERIMENTS[number], 2 if method == "general" else 1
        for given in (False,) if experiment.offset_px else (True, False):
            errors = [experiment.errors_percent(fit(experiment.subject(seed, given), method)) for seed in SEEDS]
            names = ", ".join(["rMTE", "rMRE"][:count])
            label = f"Exp. {number}, {method}, axis {'known' if given else 'fitted'}: {names} %"
            _row(label, paper if given else [], np.median(errors, axis=0)[:count], ".2f")
    for number in (3, 4, 6):
        offset_px = fit(EXPERIMENTS[number].subject(0), "general").axis_offset_px
        _row(f"Exp. {number}: axis offset of 3 px", [], [offset_px], ".3f")
    for number, paper in _VARIANCES.items():
        methods = ["translation", "general"][: len(paper) - 1]
        ours = variances(EXPERIMENTS[number].subject(0), methods)
        _row(f"Exp. {number}: nVar before, {', '.join(methods)}", paper, ours, ".4f")
    subject, started = EXPERIMENTS[5].subject(0), time.process_time()
    fit(subject, "general")
    _row("Exp. 5: seconds for the general fit", [560], [time.process_time() - started], ".2f")
    print(f"Errors are medians over {len(SEEDS)} noise seeds. The phantoms differ, so compare nVar by its rise.")


def _row(label: str, paper: Sequence[float], ours: Sequence[float], style: str) -> None:
    cells = (", ".join(format(value, style) for value in values) or "-" for values in (paper, ours))
    print("{:58}{:>22}{:>24}".format(label, *cells))


if __name__ == "__main__":
    main()
