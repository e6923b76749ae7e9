"""Telling a lamp that has died from a specimen that has gone, before anybody is asked to touch the specimen."""

import numpy as np

from opt_scope.errors import ScanError
from opt_scope.protocols.steps.sighting import Viewer

_LEAST = 0.1  # of the light that there was
_SURE = 10.0  # standard errors, since a camera's dark level also wanders


def require_light(viewer: Viewer, frame: np.ndarray, saved: np.ndarray | None = None) -> None:
    """Refuse a `frame` that is dark where the references, or else the `saved` view, had light.

    The bath shines or glows with or without the specimen, so only the lamp and its filter can take that light away.
    """
    imager, light, references = viewer.imager, viewer.light, viewer.references
    standard_error = float(np.std(np.diff(frame - references.dark))) / np.sqrt(frame.size)
    for lit in (one for one in (references.empty, saved) if one is not None):
        level = float(np.mean(lit - references.dark))
        if _LEAST * level <= _SURE * standard_error:
            continue
        if np.mean(frame - references.dark) < level / 2 and np.mean(frame - imager.dark(light)) < _LEAST * level:
            raise ScanError(
                f"No light of the lamp '{light.lamp}' reaches the camera. Check that lamp, its cable, its shutter "
                "and its filter. Leave the specimen as it is."
            )
        return
