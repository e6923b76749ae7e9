"""Beads in the gel around a specimen."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from opt_scope.simulators.specimens import Part, ellipsoid
from opt_scope.text_files import Section


class BeadSettings(Section):
    """The stains are in the units of a specimen's parts. A negative one makes a void in the tissue."""

    count: int = Field(0, ge=0, le=1000)
    diameter_um: PositiveFloat = 60.0
    # The cylinder of gel that holds them, as fractions of the specimen's length.
    gel_radius: PositiveFloat = 0.38
    gel_length: NonNegativeFloat = 0.8  # 0 puts them all in one plane
    absorption: float = 0.0
    gfp: float = 0.0
    rfp: float = 3000.0


def make_beads(settings: BeadSettings, size_um: float, seed: int) -> list[Part]:
    """Beads that are scattered evenly through the gel, so some lie in front of the specimen and some inside it."""
    radial, around, along = np.random.default_rng([seed, 3]).uniform(size=(3, settings.count))
    across = settings.gel_radius * np.sqrt(radial) * np.exp(2j * np.pi * around)
    centres = np.column_stack([across.real, across.imag, settings.gel_length * (along - 0.5)])
    radius = settings.diameter_um / 2 / size_um
    stains = {"absorption": settings.absorption, "gfp": settings.gfp, "rfp": settings.rfp}
    return [ellipsoid(size_um, centre, radius, None, **stains) for centre in centres]
