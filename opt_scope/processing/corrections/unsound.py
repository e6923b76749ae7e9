"""References that the views contradict: a dark that was lit, and a flat or a background with the specimen in it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.findings import Action
from opt_scope.processing.corrections.sample import Sample
from opt_scope.processing.record import Record
from opt_scope.robust import contrast, noise
from opt_scope.storage.channel import Channel

_CLEAR = 0.06  # of the contrast: how far beyond its reference a view must go
_LEAST_AREA = 0.01  # of the frame. Less is dust


def sound_references(channel: Channel, sample: Sample, record: Record) -> Channel:
    """The channel without them. What is missing is then estimated from the views."""
    counts = sample.counts
    if channel.mode == "linear" or counts.shape[2] < 16:
        return channel
    least = _CLEAR * contrast(counts - np.median(counts, axis=(1, 2), keepdims=True)) + 6 * noise(counts)
    if channel.dark is not None and np.mean(counts < sample.in_cells(channel.dark) * 0.95 - least) > _LEAST_AREA * 3:
        statement = "The dark is brighter than the views, so it was not used."
        record.tell(Code.REFERENCE_UNUSED, statement, Action("Take it again with every lamp off."))
        channel = replace(channel, dark=None)
    for kind in ("flat", "background"):
        if (empty := getattr(channel, kind)) is not None and _shows_specimen(counts, sample.in_cells(empty), least):
            statement = f"The specimen shows in the {kind}, so that was not used."
            record.tell(Code.REFERENCE_UNUSED, statement, Action("Take it again with the specimen out."))
            channel = replace(channel, flat=None) if kind == "flat" else replace(channel, background=None)
    return channel


def _shows_specimen(counts: np.ndarray, empty: np.ndarray, least: float) -> bool:
    """A specimen only darkens a view, or only brightens it. Against a reference that shows it, it does both."""
    features = [one - ndimage.uniform_filter1d(one, 9, mode="nearest") for one in (empty, np.median(counts, axis=0))]
    moving = counts - np.median(counts, axis=0)
    moving -= ndimage.uniform_filter1d(moving, 9, mode="nearest")
    # What the reference shows and the views lack is as strong as what moves in them, and is like one of them.
    own = features[0] - features[1]
    likeness = np.tensordot(moving, own, 2) / (np.linalg.norm(moving, axis=(1, 2)) * np.linalg.norm(own) + 1e-30)
    sides = np.median(counts[..., [0, -1]], axis=(1, 2)) / (np.median(empty[:, [0, -1]]) or 1)
    beyond = counts - np.clip(sides, 0.1, 10)[:, None, None] * empty
    both_ways = min(np.median(np.mean(sign * beyond > least, axis=(1, 2))) for sign in (1, -1))
    rough = np.std(features[0]) > 0.5 * np.median(np.std(moving + features[1], axis=(1, 2)))
    return bool(rough and (both_ways > _LEAST_AREA or likeness.max() > 0.8) and np.std(moving) > 3 * noise(counts))
