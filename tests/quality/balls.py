"""Exact line integrals of small balls in a body, and their reconstruction from a file."""

import numpy as np
import tifffile

import opt_scope


def balls(views=160, rows=32, columns=96, arc_deg=360.0, radii_px=(1.5, 3.5), body=0.15, seed=0):
    random = np.random.default_rng(seed)
    away, at = 0.36 * columns * np.sqrt(random.uniform(size=30)), random.uniform(0, 2 * np.pi, 30)
    heights, radii = random.uniform(-0.3, 0.3, 30) * rows, random.uniform(*radii_px, 30)
    parts = [(4.0, 1.0, 0.0, 0.3 * columns, body), *zip(away, at, heights, radii, np.ones(30), strict=True)]
    turns = np.radians(np.arange(views) * arc_deg / views)[:, None, None]
    down, across = np.ogrid[-(rows - 1) / 2 : rows / 2, -(columns - 1) / 2 : columns / 2]
    total = np.zeros((views, rows, columns))
    for distance, angle, height, radius, value in parts:
        squared = radius**2 - (across - distance * np.cos(turns - angle)) ** 2 - (down - height) ** 2
        total += 2 * value * np.sqrt(np.maximum(squared, 0))
    return total


def counted(integrals, peak=20_000, seed=0):
    return (100 + np.random.default_rng(seed).poisson(integrals * peak / integrals.max())).astype(np.uint16)


def made(folder, frames, **options):
    folder.mkdir(exist_ok=True)
    tifffile.imwrite(folder / "views.tif", frames, photometric="minisblack")
    return opt_scope.reconstruct(folder / "views.tif", folder / "result", **options)


def codes(result):
    """These frames show a slab of their specimen, which is rightly told as cut off."""
    return {warning["code"] for warning in result.report["warnings"]} - {"cut-off"}
