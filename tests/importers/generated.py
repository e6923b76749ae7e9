"""A specimen of Gaussian blobs with no symmetry, whose views and volume are known exactly, and files of it."""

import numpy as np
import pytest
import tifffile

from opt_scope.api.stored.job import Job
from opt_scope.errors import InputError
from tests.support import even_angles

# x, y, z and radius as fractions of the frame's width, then density
BLOBS = np.array(
    [
        (0.22, 0.05, -0.15, 0.045, 1.0),
        (-0.10, 0.20, -0.02, 0.06, 0.6),
        (-0.05, -0.16, 0.13, 0.04, 1.2),
        (0.02, 0.03, 0.04, 0.09, 0.3),
    ]
)
SHAPE = (32, 48)


def line_integrals(angles_deg, shape=SHAPE, offset_px=0.0, roll_deg=0.0, blobs=BLOBS):
    rows, columns = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    roll, angle = np.radians(roll_deg), np.radians(angles_deg)[:, None, None]
    across = (columns - offset_px) * np.cos(roll) - rows * np.sin(roll)
    down = (columns - offset_px) * np.sin(roll) + rows * np.cos(roll)
    total = 0
    for x, y, z, radius, density in blobs * [*[shape[1]] * 4, 1]:
        squared = (across - x * np.cos(angle) - y * np.sin(angle)) ** 2 + (down - z) ** 2
        total = total + density * radius * np.sqrt(2 * np.pi) * np.exp(-squared / (2 * radius**2))
    return total.astype(np.float32)


def true_volume(shape=SHAPE, blobs=BLOBS):
    sides = np.array([shape[0], shape[1], shape[1]])
    at = np.indices(sides) - (sides[:, None, None, None] - 1) / 2
    return sum(
        density * np.exp(-((at[2] - x) ** 2 + (at[1] - y) ** 2 + (at[0] - z) ** 2) / (2 * radius**2))
        for x, y, z, radius, density in blobs * [*[shape[1]] * 4, 1]
    )


def counts(angles_deg, **geometry):
    """Fluorescence views, as a 12-bit camera gives them."""
    light = 100 + 200 * line_integrals(np.asarray(angles_deg, float), **geometry)
    return np.random.default_rng(0).poisson(light).astype(np.uint16)


ANGLES = even_angles(40)
VIEWS = counts(ANGLES)


def save(folder, names, views=VIEWS, write=tifffile.imwrite, **how):
    """One file for each view. `names` is a list, or a format for the view's number."""
    names = [names.format(view) for view in range(len(views))] if isinstance(names, str) else names
    for name, view in zip(names, views, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name, view, **how)
    return folder


def load(path, **options):
    (channel,) = Job.of(path, **options).channels
    return channel


def assert_refused(path, *words, **options):
    with pytest.raises(InputError) as refusal:
        pixels(load(path, **options))
    assert all(word in str(refusal.value) for word in words), refusal.value


def pixels(channel):
    return np.array([channel.frames.read(view) for view in range(len(channel.frames))])


def warnings(channel):
    return [finding.code for finding in channel.findings if finding.severity != "note"]


def said(channel):
    return " ".join(finding.message for finding in channel.findings)


def assert_read(channel, views=VIEWS, angles_deg=ANGLES, warned=()):
    np.testing.assert_allclose(pixels(channel), views, rtol=1e-6)
    np.testing.assert_allclose(channel.frames.read(3, slice(5, 9)), views[3, 5:9], rtol=1e-6)
    np.testing.assert_allclose(channel.angles_deg, angles_deg, atol=0.01)
    assert warnings(channel) == list(warned), said(channel)
