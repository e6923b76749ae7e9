"""The prediction of each view from all the others, by kriging along the angle. It needs no volume.

At the spatial frequency ω, a specimen of radius R holds no angular harmonic above ωR, and opposed views mirror each
other. Wrong poses spill power into the other harmonics. So do shadows and defocus, and that power is learned from the
views by maximising their likelihood: what this scan's optics spoil then counts for little.
"""

from dataclasses import dataclass

import numpy as np

_ROUNDS = 3  # of learning: a budget
_SPILL = 16  # harmonics beyond the specimen's own that have a variance. The rest count as white noise
_VAST = 1e3  # a ratio of variances beyond which the smaller one no longer counts
_PRECISION = 1e-7  # the least ratio of variances that resampled views of single precision can hold


@dataclass(frozen=True, eq=False)
class Kriging:
    """For the sinograms of one band of frequencies. Arrays start with the even and the odd part about the axis."""

    weights: np.ndarray  # of each sinogram: the inverse of its misfit's size
    precision: np.ndarray  # (2, view, view). Row by row it gives a view less its prediction, over its variance
    _waves: np.ndarray  # (view, wave)
    _wave_slopes: np.ndarray
    _specimen: np.ndarray  # (2, wave, view): from views to the specimen's own harmonics, without their noise
    _signal_shares: np.ndarray  # of each sinogram

    def denoised(self, sinograms: np.ndarray, mirrored: bool) -> np.ndarray:
        """Weighted, and as the views together predict them. A slope across the axis has its two parts `mirrored`."""
        amplitudes = self._specimen[:: -1 if mirrored else 1] @ sinograms
        return self._waves @ (amplitudes * (self.weights * self._signal_shares))

    def per_radian(self, sinograms: np.ndarray) -> np.ndarray:
        """The derivative of `denoised` along the angle."""
        return self._wave_slopes @ (self._specimen @ sinograms * (self.weights * self._signal_shares))


def learn(sinograms: np.ndarray, angles_deg: np.ndarray, highest: float, full_turn: bool) -> Kriging:
    """`sinograms` is (2, view, n), and `highest` is the specimen's highest harmonic.

    Only a full turn can tell the optics from the poses where opposed views differ.
    """
    orders = np.arange(int(highest) + _SPILL + 1).repeat(2)[1:]
    phases = np.outer(np.radians(angles_deg), orders) - np.pi / 2 * (np.arange(len(orders)) % 2)
    waves, groups = np.cos(phases), _groups(orders, highest)
    is_own, is_mirrored = groups == 0, orders % 2 == np.arange(2)[:, None]
    # A spill so fast that it changes within four views cannot be told from white noise.
    possible = is_own | (is_mirrored | full_turn) & (orders <= max(len(angles_deg) / 4, 1))
    weights, priors, noise = _spectrum(sinograms, waves, groups, possible)

    fitting = _fitting(waves, priors).astype(np.float32)
    amplitudes = fitting @ (sinograms * weights)
    redundancy = _redundancy(amplitudes[is_own], (amplitudes / np.sqrt(priors[..., None]))[~is_own])
    # The specimen's own harmonics may take any value. A prior on them would favour poses that make it look compact.
    explaining = waves @ _fitting(waves, priors * np.where(is_own, _VAST, redundancy))
    precision = (np.eye(len(waves)) - explaining) / noise

    # Of each harmonic and of each sinogram, only the share that stands above the noise shows how the poses matter.
    powers = amplitudes**2 * is_own[..., None]
    chance = 2 * noise * np.sum(fitting**2, axis=2)
    shares = np.maximum(1 - chance / (powers.mean(axis=2) + 1e-30), 0)
    signal_shares = np.maximum(1 - np.sum(shares * chance) / 2 / (np.tensordot(shares, powers, 2) + 1e-30), 0)
    arrays = (precision, waves, -orders * np.sin(phases), fitting * shares[..., None], signal_shares)
    return Kriging(weights, *(one.astype(np.float32) for one in arrays))


def _groups(orders: np.ndarray, highest: float) -> np.ndarray:
    """(2, wave). Group 0 is the specimen's own. Beyond those, and where opposed views differ, an octave is a group."""
    beyond = np.ceil(np.log2(np.maximum(orders - int(highest), 0) + 1)).astype(int)
    unmirrored = np.where(beyond, beyond, beyond.max() + 1 + np.ceil(np.log2(orders + 1)).astype(int))
    return np.where(orders % 2 == np.arange(2)[:, None], beyond, unmirrored)


def _spectrum(
    sinograms: np.ndarray, waves: np.ndarray, groups: np.ndarray, possible: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each sinogram's weight, each wave's variance over that of the white noise, and that variance."""
    is_own = groups == 0
    weights = np.full(sinograms.shape[2], 1 / (float(np.abs(sinograms).max()) or 1), np.float32)
    noise = (float(np.mean((sinograms * weights) ** 2)) or 1.0) / _VAST
    priors = np.where(is_own, _VAST, possible + _PRECISION) / is_own.sum()
    for _ in range(_ROUNDS):
        fitting, data = _fitting(waves, priors).astype(np.float32), sinograms * weights
        amplitudes = fitting @ data
        residual = np.sum((data - waves.astype(np.float32) @ amplitudes) ** 2, axis=(0, 1), dtype=float)
        powers = np.square(amplitudes, out=amplitudes)
        misfit = residual + np.tensordot((~is_own / priors).astype(np.float32), powers, 2)
        rescale = (1 / (misfit / (misfit.mean() or 1) + 1 / _VAST)).astype(np.float32)
        weights = weights * np.sqrt(rescale)

        # Each group's power is shared among as many of its waves as the views determine.
        determined = np.einsum("pwv,vw->pw", fitting, waves)
        group_powers = np.bincount(groups.ravel(), (powers @ rescale).ravel()) / len(rescale)
        variances = group_powers / (np.bincount(groups.ravel(), determined.ravel()) + _PRECISION)
        noise = float(np.mean(residual * rescale)) / max(2 * len(waves) - determined.sum(), 1 / _VAST)
        noise = max(noise, _PRECISION * float(variances[0] * is_own.sum()), 1e-30)
        priors = np.maximum(variances[groups] * possible / noise, _PRECISION)
    return weights, priors, noise


def _redundancy(own: np.ndarray, spilt: np.ndarray) -> float:
    """Over how many sinograms one shadow's spill repeats itself. Both are amplitudes as (wave, sinogram)."""
    independent = np.sum(own**2, axis=0, dtype=float) @ np.sum(spilt**2, axis=0, dtype=float)
    return max(float(np.sum((own @ spilt.T) ** 2) / (independent or 1)), 1.0)


def _fitting(waves: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """(2, wave, view): from views to their most likely amplitudes, whose variances over the noise's are `priors`."""
    count, size = waves.shape
    if count <= size:
        scaled = waves * priors[:, None]
        return (np.linalg.inv(scaled @ waves.T + np.eye(count)) @ scaled).swapaxes(1, 2)
    return np.linalg.inv(waves.T @ waves + np.eye(size) / priors[:, None]) @ waves.T
