"""Fluorescent beads in the gel around a specimen."""

import numpy as np
from pydantic import Field

from opt_scope.simulators.specimens import Part, ellipsoid
from opt_scope.text_files import Section


class BeadSettings(Section):
    count: int = Field(0, ge=0, le=1000)


def make_beads(settings: BeadSettings, size_um: float, seed: int) -> list[Part]:
    centres = np.random.default_rng([seed, 3]).uniform(-0.25, 0.25, (settings.count, 3))
    return [ellipsoid(size_um, centre, 0.008, rfp=5000.0) for centre in centres]
