"""A protocol file: what to scan. It names no hardware, so one protocol runs on many rigs."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from opt_scope.presets import locate
from opt_scope.text_files import Section, VersionedFile, load_toml


class ChannelPlan(Section):
    name: str = Field(min_length=1, max_length=64)
    mode: Literal["fluorescence", "brightfield"]
    exposure_ms: float = Field(gt=0, le=600_000)
    lamp: str | None = None  # by default the rig's first lamp for this mode
    filter: str | None = None  # by default the one that goes with the lamp


class Protocol(VersionedFile):
    channels: tuple[ChannelPlan, ...] = Field(min_length=1)
    views: int = Field(400, ge=2, le=100_000)
    range_deg: float = Field(360.0, gt=0, le=360)
    centre: bool = True
    reference_frames: int = Field(8, ge=1, le=1000)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [channel.name.casefold() for channel in self.channels]
        if len(set(names)) < len(names):
            raise ValueError("two channels have the same name. Give each its own.")
        return self

    def angles_deg(self) -> np.ndarray:
        return np.arange(self.views) * self.range_deg / self.views

    def ordered_channels(self) -> list[ChannelPlan]:
        """Fluorescence first, before white light can bleach it."""
        return sorted(self.channels, key=lambda channel: channel.mode == "brightfield")


def load_protocol(protocol: str | Path | Protocol) -> Protocol:
    """The protocol in a file, or the preset of that name."""
    return protocol if isinstance(protocol, Protocol) else load_toml(locate("protocol", protocol), Protocol)
