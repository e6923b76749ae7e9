"""The specimen's outline and its centre of mass in one view: COM-AR (Cheddad et al. 2012, section II-A)."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.transform import downscale_local_mean

_HAAR_BLOCK = 4  # two levels


def specimen_mask(signal: np.ndarray) -> np.ndarray:
    """The largest connected patch of `signal`, a corrected view, that stands out from the bath."""
    coarse = downscale_local_mean(signal, _HAAR_BLOCK)
    labels, _ = ndimage.label(ndimage.gaussian_filter(signal, 1.0) > _em_threshold(coarse.ravel()))
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return (labels == sizes.argmax()) & (labels > 0)


def _em_threshold(values: np.ndarray) -> float:
    """Where a mixture of two Gaussians, fitted by expectation-maximisation, changes from bath to specimen."""
    specimen = (values > threshold_otsu(values)).astype(float)
    for _ in range(30):
        likelihoods = []
        for share in (1 - specimen, specimen):
            mean = np.average(values, weights=share)
            variance = np.average((values - mean) ** 2, weights=share) + 1e-4 * values.var()
            likelihoods.append(share.mean() * np.exp(-((values - mean) ** 2) / (2 * variance)) / np.sqrt(variance))
        specimen = likelihoods[1] / (likelihoods[0] + likelihoods[1])
    return float(values[specimen < 0.5].max())
