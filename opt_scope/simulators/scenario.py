"""A scenario file: a simulated specimen, its bench, and their faults."""

from pathlib import Path
from typing import Any

from pydantic import Field

from opt_scope.presets import locate
from opt_scope.simulators.beads import BeadSettings
from opt_scope.simulators.faults import FaultSettings
from opt_scope.simulators.illumination import IlluminationSettings
from opt_scope.simulators.mechanics import MechanicsSettings
from opt_scope.simulators.movement import MovementSettings
from opt_scope.simulators.optics import OpticsSettings
from opt_scope.simulators.sensor import SensorSettings
from opt_scope.simulators.specimens import SpecimenSettings
from opt_scope.simulators.timing import TimingSettings
from opt_scope.text_files import VersionedFile, load_toml, validated


class Scenario(VersionedFile):
    format_version: int = 3
    seed: int = Field(0, ge=0)
    specimen: SpecimenSettings = SpecimenSettings()
    beads: BeadSettings = BeadSettings()
    optics: OpticsSettings = OpticsSettings()
    illumination: IlluminationSettings = IlluminationSettings()
    sensor: SensorSettings = SensorSettings()
    mechanics: MechanicsSettings = MechanicsSettings()
    timing: TimingSettings = TimingSettings()
    faults: FaultSettings = FaultSettings()
    movement: MovementSettings = MovementSettings()


def with_bead_sample(scenario: Scenario) -> Scenario:
    """With a gel of beads in place of the specimen, unless it has beads. They fill the frame, and show in any light."""
    if scenario.beads.count:
        return scenario
    optics = scenario.optics
    height_um, width_um = optics.rows * optics.pixel_size_um, optics.columns * optics.pixel_size_um
    radius_um = 0.38 * min(width_um, optics.gel.diameter_um if optics.gel else width_um)
    stains = {"absorption": 125 / optics.pixel_size_um, "gfp": 3000.0, "rfp": 3000.0}
    beads = BeadSettings(count=40, diameter_um=4 * optics.pixel_size_um, gel_radius=radius_um / height_um, **stains)
    specimen = SpecimenSettings(kind="none", size_um=height_um, offset_um=(0, 0))
    return scenario.model_copy(update={"specimen": specimen, "beads": beads})


def load_scenario(scenario: str | dict[str, Any], beside: Path = Path()) -> Scenario:
    """A scenario from a preset's name, a file or a table."""
    if isinstance(scenario, dict):
        return validated(Scenario, scenario, "[simulator.scenario] of the rig file")
    return load_toml(locate("scenario", scenario, beside), Scenario)
