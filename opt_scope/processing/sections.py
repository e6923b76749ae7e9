"""Pictures of a volume that are gathered while its slabs go by."""

import numpy as np

from opt_scope.compiled import kernel


class Sections:
    """The three central sections, and the maximum projections from the front (`maximum`) and from above (`top`)."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        depth, height, width = shape
        self.xy = np.zeros((height, width), np.float32)
        self.xz = np.zeros((depth, width), np.float32)
        self.yz = np.zeros((depth, height), np.float32)
        self.maximum = np.zeros((depth, width), np.float32)
        self.top = np.full((height, width), -np.inf, np.float32)

    def add(self, z: int, slab: np.ndarray) -> None:
        rows, middle = slice(z, z + len(slab)), len(self.xz) // 2
        if rows.start <= middle < rows.stop:
            self.xy[:] = slab[middle - z]
        self.xz[rows] = slab[:, slab.shape[1] // 2]
        self.yz[rows] = slab[:, :, slab.shape[2] // 2]
        self.maximum[rows] = -np.inf
        _project(np.ascontiguousarray(slab, np.float32), self.maximum[rows], self.top)

    def merge(self, other: "Sections", z: int, slices: int) -> None:
        """Take over the `slices` from `z` on, which were added to `other`."""
        rows = slice(z, z + slices)
        if rows.start <= len(self.xz) // 2 < rows.stop:
            self.xy[:] = other.xy
        self.xz[rows], self.yz[rows], self.maximum[rows] = other.xz[rows], other.yz[rows], other.maximum[rows]
        np.maximum(self.top, other.top, out=self.top)


@kernel
def _project(slab: np.ndarray, front: np.ndarray, top: np.ndarray) -> None:
    """Both projections in one pass. Going through z for a few rows at a time keeps them in the cache."""
    depth, height, width = slab.shape
    for band in range(0, height, 16):
        for z in range(depth):
            seen = front[z]
            for y in range(band, min(band + 16, height)):
                row, above = slab[z, y], top[y]
                for x in range(width):
                    seen[x] = row[x] if row[x] > seen[x] else seen[x]
                    above[x] = row[x] if row[x] > above[x] else above[x]
