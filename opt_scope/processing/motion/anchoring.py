"""Where the volume lies. The views fix the poses only up to a shift and a turn of the whole volume."""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from opt_scope.geometry import Geometry
from opt_scope.processing.fit.rule import SECTORS
from opt_scope.processing.projections import Projections


def anchored(geometry: Geometry, views: Projections) -> Geometry:
    """A drifting specimen is shown where it began, and a shaking one in its mean pose."""
    times, steady = views.progress()[:, None, None], views.geometry
    seen = rotations(steady).as_matrix()  # takes a small turn or shift of the volume into the camera's frame
    camera = np.broadcast_to(np.eye(3), seen.shape)
    for _ in range(3):
        turns = (rotations(geometry) * rotations(steady).inv()).as_rotvec()
        turn = _start(turns, seen, camera[:, :, :2], times * camera)[:3]
        geometry = posed(rotations(geometry) * Rotation.from_rotvec(-turn), _shifts(geometry), steady.angle_deg)
    return geometry.moved(*-_place_and_axis(geometry, views)[:3])


def axis_offset_px(geometry: Geometry, views: Projections) -> float:
    """The column, from the frame's middle, about which the specimen turned as the scan began."""
    return float(views.geometry.du_px.mean() + _place_and_axis(geometry, views)[3])


def centred_on(geometry: Geometry, steady: Geometry) -> Geometry:
    """With the volume shifted to lie as nearly as it can where `steady` puts it."""
    seen = geometry.matrices()[:, :, :3]
    axis = np.broadcast_to([[1.0], [0.0]], (len(seen), 2, 1))
    return geometry.moved(*_fit(_shifts(steady) - _shifts(geometry), seen, axis)[0][:3])


def distance_px(geometry: Geometry, views: Projections) -> float:
    """How far the poses move a typical point from where a steady turn about any column would show it, as an RMS."""
    steady, (_, height, width) = views.geometry, views.frames.shape
    shifts = _shifts(centred_on(geometry, steady)) - _shifts(steady)
    turns = np.radians([geometry.angle_deg - steady.angle_deg, geometry.roll_deg - steady.roll_deg]).std(axis=1)
    tip = np.radians(np.sqrt(np.mean(geometry.tip_deg**2)))
    return float(np.linalg.norm([*shifts.std(axis=0), *turns * (width / 4, height / 4), tip * width / 4]))


def rotations(geometry: Geometry) -> Rotation:
    """From the volume's (x, y, z) to the camera's right, near and down."""
    angles = np.column_stack([-geometry.angle_deg, geometry.tip_deg, geometry.roll_deg])
    return Rotation.from_euler("zxy", angles, degrees=True)


def posed(turns: Rotation, shifts_px: np.ndarray, near_deg: np.ndarray) -> Geometry:
    """The inverse of `rotations`, with each angle within half a turn of `near_deg`."""
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, in a fit that went astray and is refused later
        back, tip, roll = turns.as_euler("zxy", degrees=True).T
    return Geometry(near_deg + (180 - back - near_deg) % 360 - 180, tip, roll, *shifts_px.T)


def _place_and_axis(geometry: Geometry, views: Projections) -> np.ndarray:
    """The x, y and z of the volume and the offset of the axis, beyond those of the steady turn."""
    seen = geometry.matrices()[:, :, :3]
    camera = np.broadcast_to(np.eye(2), (len(seen), 2, 2))
    drifts = views.progress()[:, None, None] * np.concatenate([seen[:, :, :2], camera], axis=2)
    return _start(_shifts(geometry) - _shifts(views.geometry), seen, camera[:, :, :1], drifts)


def _shifts(geometry: Geometry) -> np.ndarray:
    return np.column_stack([geometry.du_px, geometry.dv_px])


def _start(departures: np.ndarray, volume: np.ndarray, mount: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """The coefficients of `volume` and `mount` in `departures`, beside those steady `drifts` that plainly show.

    Each drift must explain more than is left. On half a turn, large drifts can nearly cancel, and so mimic a knock.
    """
    kept = list(range(drifts.shape[2]))
    while True:
        start, rest = _fit(departures, volume, mount, drifts[:, :, kept])
        fewer = {n: _fit(departures, volume, mount, drifts[:, :, [k for k in kept if k != n]])[1] for n in kept}
        gains = {n: float(np.sum(one**2) - np.sum(rest**2)) for n, one in fewer.items()}
        if not kept or min(gains.values()) > _slow_energy(rest):
            return start
        kept.remove(min(gains, key=gains.__getitem__))


def _slow_energy(rest: np.ndarray) -> float:
    """Of (view, n), without a shake, which no drift mimics."""
    sectors = np.array_split(rest, min(SECTORS, len(rest)))
    return float(np.sum([len(one) * one.mean(axis=0) ** 2 for one in sectors]))


def _fit(values: np.ndarray, *terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a least-squares fit of (view, n) by (view, n, term), and its residuals."""
    design = np.concatenate(terms, axis=2)
    solution = np.linalg.lstsq(design.reshape(values.size, -1), values.ravel(), rcond=2e-3)[0]
    return solution, design @ solution - values
