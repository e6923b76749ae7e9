"""The colour of each channel, in pictures and in the volume's metadata."""

from collections.abc import Sequence
from itertools import cycle

from opt_scope.storage.channel import Mode

_LABELS = ("#00ff40", "#ff30ff", "#00d0ff", "#ffd000")  # green and magenta first: colour-blind readers tell them apart
_ANATOMY = "#c0c0c0"


def channel_colours(modes: Sequence[Mode]) -> list[str]:
    labels = cycle(_LABELS)
    return [next(labels) if mode == "fluorescence" else _ANATOMY for mode in modes]
