"""MRC stacks. Rows are taken in the order in which they are stored."""

import warnings
from pathlib import Path

import mrcfile
import mrcfile.utils

from opt_scope.storage.importers.formats.arrays import plain_array, plane_indices, planes_of
from opt_scope.storage.importers.metadata import ImageFile, Metadata, positive

_UNSET_ANGSTROMS = 1.0  # what programs write when they are told no size


def read(path: Path, dataset: str | None) -> ImageFile:
    # Older programs leave out the marks that the standard of 2014 asks for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, header_only=True, permissive=True) as file:
        header, angstroms = file.header, positive(file.voxel_size.x)
    shape = mrcfile.utils.data_shape_from_header(header)
    if min(shape) < 1 or header.nsymbt < 0:
        raise ValueError(f"its shape is {shape}")
    array = plain_array(path, header.nbytes + int(header.nsymbt), shape, mrcfile.utils.data_dtype_from_header(header))
    size_um = angstroms / 1e4 if angstroms and angstroms != _UNSET_ANGSTROMS else None
    return ImageFile(planes_of(array), Metadata(plane_indices(array), pixel_size_um=size_um))
