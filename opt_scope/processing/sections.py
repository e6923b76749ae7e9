"""Pictures of a volume that are gathered while its slabs go by."""

import numpy as np


class Sections:
    """The three central sections, and the maximum projection from the front."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        depth, height, width = shape
        self._middle = depth // 2
        self.xy = np.zeros((height, width), np.float32)
        self.xz = np.zeros((depth, width), np.float32)
        self.yz = np.zeros((depth, height), np.float32)
        self.maximum = np.zeros((depth, width), np.float32)

    def add(self, z: int, slab: np.ndarray) -> None:
        rows = slice(z, z + len(slab))
        if rows.start <= self._middle < rows.stop:
            self.xy[:] = slab[self._middle - z]
        self.xz[rows] = slab[:, slab.shape[1] // 2]
        self.yz[rows] = slab[:, :, slab.shape[2] // 2]
        self.maximum[rows] = slab.max(axis=1)
