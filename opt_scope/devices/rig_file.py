"""The rig file: which devices a bench has, and how they may move."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from opt_scope.presets import locate
from opt_scope.text_files import Section, VersionedFile, load_toml, suggest


class DeviceSection(Section):
    """One device. Keys that are not named here belong to its driver, which refuses those that it does not know."""

    model_config = ConfigDict(extra="allow")

    driver: str


class RotationSection(DeviceSection):
    near_side_moves: Literal["right", "left"]  # in the frame, as the stage's angle grows
    speed_deg_s: PositiveFloat = 20.0
    settle_ms: NonNegativeFloat = 50.0
    backlash_deg: NonNegativeFloat = 0.0
    tolerance_deg: PositiveFloat = 0.02
    limits_deg: tuple[float, float] | None = None


class _TranslationSection(DeviceSection):
    speed_um_s: PositiveFloat = 500.0
    settle_ms: NonNegativeFloat = 50.0
    backlash_um: NonNegativeFloat = 0.0
    tolerance_um: PositiveFloat = 1.0


class XYSection(_TranslationSection):
    mounted: Literal["on-rotor", "under-rotor"] = "on-rotor"
    centres: bool = True  # false if the stage is not to centre the specimen
    x_limits_um: tuple[float, float]
    y_limits_um: tuple[float, float]
    out_um: tuple[float, float] | None = None  # where the specimen is out of view, for a bench without a lift


class FocusSection(_TranslationSection):
    limits_um: tuple[float, float]


class LiftSection(FocusSection):
    out_um: float  # where the specimen is out of view


class LampSection(DeviceSection):
    mode: Literal["fluorescence", "brightfield"]
    filter: str | None = None  # the filter that goes with it, unless a protocol names another


class FilterWheelSection(DeviceSection):
    filters: tuple[str, ...] = Field(min_length=1)  # a name for each slot, from the first


class SimulatorSection(Section):
    scenario: str | dict[str, Any] = "embryo"  # a preset, a file, or the scenario itself
    real_time: bool = False


class RigFile(VersionedFile):
    name: str = "rig"
    pixel_size_um: PositiveFloat | None = None  # at the specimen. It overrides the camera's
    camera: DeviceSection
    rotation: RotationSection
    xy: XYSection | None = None
    lamps: dict[str, LampSection] = Field(min_length=1)
    filter_wheel: FilterWheelSection | None = None
    focus: FocusSection | None = None
    lift: LiftSection | None = None
    calibration: str | None = None  # the file that `opt-scope calibrate` wrote
    simulator: SimulatorSection | None = None  # the bench behind simulated and emulated devices
    folder: str = "."  # relative paths start here. It is the file's own folder unless stated

    @model_validator(mode="after")
    def _filters_exist(self) -> Self:
        filters = list(self.filter_wheel.filters) if self.filter_wheel else []
        for name, lamp in self.lamps.items():
            if lamp.filter is not None and lamp.filter not in filters:
                raise ValueError(
                    f"'lamps.{name}.filter' is '{lamp.filter}', which 'filter_wheel.filters' does not list. "
                    + suggest(lamp.filter, filters)
                )
        return self


def load_rig(rig: str | Path | RigFile) -> RigFile:
    """The rig in a file, or the preset of that name."""
    if isinstance(rig, RigFile):
        return rig
    path = locate("rig", rig)
    loaded = load_toml(path, RigFile)
    return loaded.model_copy(update={"folder": str((path.parent / loaded.folder).resolve())})
