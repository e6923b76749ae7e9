"""From a user's inputs and options to the channels and settings of one reconstruction."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.api.options import InputOptions, Recipe, flag, gather
from opt_scope.errors import InputError
from opt_scope.report.summary import near_side_moves
from opt_scope.storage.calibration import load_calibration
from opt_scope.storage.channel import Channel
from opt_scope.storage.importers import ImportOptions, import_channels
from opt_scope.storage.scan_folder import is_scan_folder, read_description, read_scan
from opt_scope.text_files import suggest, validated

Inputs = str | Path | Sequence[str | Path]

# An overview comes from the same scanner, but has its own references, angle file and pixel size.
_SHARED_WITH_OVERVIEW = {"mode", "angle_unit", "range_deg", "near_side_moves", "orientation", "colour"}


def prepare(inputs: Inputs, **options: Any) -> tuple[list[Channel], Recipe]:
    """The channels and the settings that `reconstruct` uses, given the same options. It writes nothing."""
    paths = input_paths(inputs)
    axes = options.pop("axis") if isinstance(options.get("axis"), list | tuple) else None
    recipe = gather(len(paths), stored_settings(paths), options)
    read = [(channel, how) for path, how in zip(paths, recipe.inputs, strict=True) for channel in _read(path, how)]
    _check_one_grid([channel for channel, _ in read])
    channels = _named_apart(_with_overviews(read))
    return channels, _with_axes(recipe, axes, channels)


def input_paths(inputs: Inputs) -> list[Path]:
    paths = [Path(inputs)] if isinstance(inputs, str | Path) else [Path(path) for path in inputs]
    if not paths:
        raise InputError("There is no input. Give a scan folder, a folder of views or a stack.")
    return [path.parent if path.name == "scan.json" and path.is_file() else path for path in paths]


def scan_description(paths: Sequence[Path]) -> dict[str, Any] | None:
    """The scan.json of the first input that is a scan folder."""
    return next((read_description(path) for path in paths if is_scan_folder(path)), None)


def stored_settings(paths: Sequence[Path]) -> dict[str, Any]:
    """The processing settings of the protocol that the first scan folder was taken with."""
    description = scan_description(paths)
    return description["protocol"].get("processing", {}) if description else {}


def _read(path: Path, how: InputOptions) -> list[Channel]:
    options = ImportOptions(**how.model_dump(include=set(ImportOptions.model_fields), exclude_none=True))
    channels = _read_scan(path, options) if is_scan_folder(path) else import_channels(path, options)
    if how.calibration:
        camera = load_calibration(how.calibration)
        channels = [replace(channel, calibration=camera) for channel in channels]
    return channels


def _read_scan(path: Path, options: ImportOptions) -> list[Channel]:
    """A scan folder needs no option, but what its rig file got wrong can be overruled."""
    given = options.model_dump(exclude_none=True)
    direction = given.pop("near_side_moves", None)
    for key in given.keys() - {"mode", "pixel_size_um"}:
        raise InputError(f"{path} is a scan folder, which records what {flag(key)} would say. Leave it out.")
    return [_turning(replace(channel, **given), direction) for channel in read_scan(path)]


def _turning(channel: Channel, direction: str | None) -> Channel:
    if direction in (None, near_side_moves(channel.angles_deg)):
        return channel
    overview = channel.overview and _turning(channel.overview, direction)
    return replace(channel, angles_deg=-channel.angles_deg, overview=overview)


def _check_one_grid(channels: Sequence[Channel]) -> None:
    first = channels[0]
    for other in channels[1:]:
        if other.frames.shape[1:] != first.frames.shape[1:]:
            sizes = [f"{one.frames.shape[2]} × {one.frames.shape[1]} in '{one.name}'" for one in (first, other)]
            raise InputError(
                f"The frames are {sizes[0]} but {sizes[1]}. The channels of one volume need frames of one size. "
                "Reconstruct them separately, or give a low-zoom scan with --overview."
            )
    sizes_um = sorted({channel.pixel_size_um for channel in channels if channel.pixel_size_um})
    if sizes_um and sizes_um[-1] > 1.01 * sizes_um[0]:
        raise InputError(
            f"The inputs' pixels measure {sizes_um[0]:g} µm and {sizes_um[-1]:g} µm. The channels of one volume need "
            "one zoom. Reconstruct them separately, or state the true size once with --pixel-size."
        )


def _with_overviews(read: Sequence[tuple[Channel, InputOptions]]) -> list[Channel]:
    channels = []
    for channel, how in read:
        if how.overview:
            sharing = [other for other, other_how in read if other_how.overview == how.overview]
            shared = set() if is_scan_folder(how.overview) else _SHARED_WITH_OVERVIEW
            offered = _read(how.overview, InputOptions(**how.model_dump(include=shared | {"calibration"})))
            channel = _with_overview(channel, _counterpart(channel, sharing, offered, how.overview), how)
        elif how.zoom_ratio and not any(other.overview for _, other in read):
            raise InputError("--zoom-ratio needs --overview. Give the low-zoom scan too, or leave it out.")
        channels.append(channel)
    return channels


def _counterpart(channel: Channel, sharing: Sequence[Channel], offered: Sequence[Channel], path: Path) -> Channel:
    """The overview's channel that shows the same thing: by name, or else by its place among as many."""
    for other in offered:
        if other.name.casefold() == channel.name.casefold():
            return other
    if len(offered) == len(sharing):
        return offered[sharing.index(channel)]
    raise InputError(
        f"The overview {path} has no channel for '{channel.name}': it holds {', '.join(c.name for c in offered)}. "
        "Give --overview once per input, with the value 'auto' for an input that has none."
    )


def _with_overview(channel: Channel, overview: Channel, how: InputOptions) -> Channel:
    if how.zoom_ratio:
        ratio = how.zoom_ratio
    elif overview.pixel_size_um and channel.pixel_size_um and overview.pixel_size_um > channel.pixel_size_um:
        ratio = overview.pixel_size_um / channel.pixel_size_um
    else:
        raise InputError("--overview needs --zoom-ratio. Give how many times larger the zoomed scan shows things.")
    if how.angles and len(overview.frames) == len(channel.frames) and _evenly_round(overview.angles_deg):
        overview = replace(overview, angles_deg=channel.angles_deg)  # its own were only assumed
    if overview.dark is None and overview.frames.shape[1:] == channel.frames.shape[1:]:
        overview = replace(overview, dark=channel.dark)
    return replace(channel, overview=overview, zoom_ratio=ratio)


def _evenly_round(angles_deg: np.ndarray) -> bool:
    return np.allclose(np.abs(angles_deg), np.arange(len(angles_deg)) * 360 / len(angles_deg))


def _named_apart(channels: Sequence[Channel]) -> list[Channel]:
    """With a number after each name that was taken, and with the specimen's pixel size wherever one channel has it."""
    pixel_size_um = next((channel.pixel_size_um for channel in channels if channel.pixel_size_um), None)
    named: dict[str, Channel] = {}
    for channel in channels:
        name, number = channel.name, 1
        while name.casefold() in named:
            number += 1
            name = f"{channel.name}-{number}"
        named[name.casefold()] = replace(channel, name=name, pixel_size_um=channel.pixel_size_um or pixel_size_um)
    return list(named.values())


def _with_axes(recipe: Recipe, axes: Sequence[str | float] | None, channels: Sequence[Channel]) -> Recipe:
    names = [channel.name for channel in channels]
    if axes:
        if len(axes) not in (1, len(names)):
            raise InputError(
                f"--axis is given {len(axes)} times. Give it once, or once for each of {', '.join(names)}."
            )
        choices = [choice.strip().lower() if isinstance(choice, str) else choice for choice in axes]
        axis = choices[0] if len(axes) == 1 else dict(zip(names, choices, strict=True))
        recipe = validated(Recipe, recipe.model_dump() | {"axis": axis}, "--axis")
    for name in recipe.axis if isinstance(recipe.axis, dict) else ():
        if name not in names:
            raise InputError(f"An axis is given for '{name}', but there is no such channel. {suggest(name, names)}")
    return recipe
