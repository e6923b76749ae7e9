"""What a perfect scanner would find. For tests and benchmarks only: import-linter keeps the product away from it."""

from collections.abc import Sequence

import numpy as np

from opt_scope.simulators.specimens import Part, Stain


def true_volume(
    parts: Sequence[Part], stain: Stain, shape: tuple[int, int, int], voxel_um: float,
    shift_um: Sequence[float] = (0.0, 0.0, 0.0),
) -> np.ndarray:  # fmt: skip
    """`stain` as (z, y, x), in the parts' own units, with the specimen's origin `shift_um` from the volume's centre."""
    volume = np.zeros(shape, np.float32)
    middle = (np.array(shape[::-1]) - 1) / 2
    for part in parts:
        centre = (part.centre_um + np.asarray(shift_um)) / voxel_um + middle
        axes = part.semi_axes_um / voxel_um
        reach = np.linalg.norm(axes, axis=1) + 1
        low, high = np.clip([centre - reach, centre + reach + 1], 0, shape[::-1]).astype(int)
        box = tuple(slice(*ends) for ends in zip(low[::-1], high[::-1], strict=True))
        points = (np.moveaxis(np.mgrid[box][::-1], 0, -1) - centre) @ np.linalg.inv(axes).T
        corners = (np.array(list(np.ndindex(2, 2, 2))) - 0.5) / 2 @ np.linalg.inv(axes).T
        for corner in corners:
            volume[box] += getattr(part, stain) / 8 * (((points + corner) ** 2).sum(axis=-1) <= 1)
    return volume
