"""Line integrals of simulated specimens about a known axis, with noise and depth blur."""

import numpy as np

from opt_scope.simulators.movement import MovementSettings, place
from opt_scope.simulators.optics import OpticsSettings, project
from opt_scope.simulators.specimens import SpecimenSettings, make_specimen
from opt_scope.storage.frames import Frames


class Scan(Frames):
    """Each view is made when it is first read. `noise` is a part of the brightest pixel.

    The focal plane lies in the near half of the specimen, so opposed views differ. `drift_px` is (right, down).
    """

    def __init__(
        self, kind="embryo", stain="gfp", seed=0, *, offset_px=3.3, roll_deg=0.0, shape=(72, 192, 160), range_deg=360.0,
        angles=None, noise=0.01, defocus=0.03, drift_px=(0.0, 0.0), size=0.9, parts=None, **movement,
    ):  # fmt: skip
        views, rows, columns = shape
        self.angles = np.arange(views) * range_deg / views if angles is None else np.asarray(angles, dtype=float)
        self.shape = (len(self.angles), rows, columns)
        self.offset_px, self.roll_deg = offset_px, roll_deg
        size_um = 3400.0
        self.optics = OpticsSettings(
            rows=rows, columns=columns, pixel_size_um=size_um / size / max(rows, columns), axis_offset_px=offset_px,
            roll_deg=roll_deg, defocus=defocus,
        )  # fmt: skip
        self.parts = parts or make_specimen(SpecimenSettings(kind=kind, size_um=size_um), seed)
        self._movement = MovementSettings(axis_drift_um_s=np.multiply(drift_px, self.optics.pixel_size_um), **movement)
        self._mount_um = (*np.random.default_rng(seed).uniform(-150, 150, 2), 0.0)
        self._stain, self._seed, self._views = stain, seed, {}
        self._noise = noise * self._clean(0).max()

    def read(self, view, rows=slice(None)):
        if view not in self._views:
            random = np.random.default_rng([self._seed, int(view), len(self._stain)])
            self._views[view] = self._clean(view) + self._noise * random.standard_normal(self.shape[1:], np.float32)
        return self._views[view][rows]

    def stack(self):
        return np.array([self.read(view) for view in range(len(self))])

    def _clean(self, view):
        placement = place(self._movement, self._seed, 1.0, self.angles[view], self._mount_um)
        return project(self.parts, self._stain, self.optics, placement, focus_um=400.0)
