"""Looking for the specimen at a few angles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from opt_scope.errors import NoSpecimenError
from opt_scope.processing.alignment.outline import Outline, find_outline
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.steps.references import References, signal_of

QUARTERS_DEG = (0, 90, 180, 270)


@dataclass(frozen=True, eq=False)
class Sighting:
    angle_deg: float
    frame: np.ndarray
    signal: np.ndarray
    outline: Outline | None


@dataclass(frozen=True, eq=False)
class Viewer:
    """One channel's eye on the specimen."""

    imager: Imager
    light: Light
    references: References

    def signal(self) -> np.ndarray:
        return signal_of(self.imager.grab(self.light), self.light, self.references)

    def look(self, angle_deg: float) -> Sighting:
        self.imager.turn_to(angle_deg)
        frame = self.imager.grab(self.light)
        signal = signal_of(frame, self.light, self.references)
        return Sighting(angle_deg, frame, signal, find_outline(signal, self.references.empty is not None))

    def survey(self, angles_deg: Iterable[float] = QUARTERS_DEG) -> list[Sighting]:
        """Sightings at these angles, and all around if the specimen is missing from some."""
        sightings = [self.look(angle) for angle in angles_deg if self.imager.can_turn_to(angle)]
        if not all(sighting.outline for sighting in sightings):
            rest = sorted(set(range(0, 360, 30)) - {sighting.angle_deg for sighting in sightings})
            sightings += [self.look(angle) for angle in rest if self.imager.can_turn_to(angle)]
        if len({sighting.angle_deg % 180 for sighting in sightings if sighting.outline}) < 2:
            raise NoSpecimenError(
                f"There is no specimen in view in '{self.light.name}'. Mount one, or check the lamp and the exposure."
            )
        return sightings


def across(angles_deg: Sequence[float]) -> np.ndarray:
    """(angle, 2): the column at which each angle shows a unit offset in the 0° view, and one in the 90° view."""
    return np.column_stack([np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))])


def fit_orbit(sightings: Sequence[Sighting], axis_px: float | None = None) -> tuple[float, np.ndarray]:
    """The axis column, unless it is given, and the centre of mass's offsets from it at 0° and 90°, in pixels."""
    seen = [(sighting.angle_deg, sighting.outline.centre_px) for sighting in sightings if sighting.outline]
    angles, centres = zip(*seen, strict=True)
    if axis_px is None:
        middle = (sightings[0].frame.shape[1] - 1) / 2
        terms = np.column_stack([np.ones(len(seen)), across(angles)])
        axis_px = middle + float(np.linalg.lstsq(terms, np.array(centres) - middle, rcond=1e-6)[0][0])
    return axis_px, np.linalg.lstsq(across(angles), np.array(centres) - axis_px)[0]


def wholly_seen(sightings: Sequence[Sighting]) -> bool:
    return all(sighting.outline and not sighting.outline.clipped for sighting in sightings)
