"""Reconstruction from disk."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from opt_scope.api import cluster
from opt_scope.api.inputs import Inputs, input_paths, prepare, scan_description
from opt_scope.api.results import Progress, Result, ResultWriter, step
from opt_scope.errors import InputError
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import Settings

T = TypeVar("T")
PerInput: TypeAlias = T | Sequence[T | None] | None  # one value for all inputs, or a list with one for each

_NOT_SETTINGS = ("inputs", "output", "scheduler", "on_progress")


def reconstruct(
    inputs: Inputs,
    output: str | Path,
    *,
    mode: PerInput[str] = None,
    dark: PerInput[str | Path] = None,
    flat: PerInput[str | Path] = None,
    background: PerInput[str | Path] = None,
    angles: PerInput[str | Path] = None,
    angle_unit: PerInput[str] = None,
    range_deg: PerInput[float] = None,
    near_side_moves: PerInput[str] = None,
    orientation: PerInput[str] = None,
    position: PerInput[int] = None,
    colour: PerInput[str] = None,
    pixel_size_um: PerInput[float] = None,
    calibration: PerInput[str | Path] = None,
    overview: PerInput[str | Path] = None,
    zoom_ratio: PerInput[float] = None,
    axis: str | float | Sequence[str | float] | Mapping[str, str | float] | None = None,
    motion: str | None = None,
    geometry: str | Path | None = None,
    filter: str | None = None,
    memory_gb: float | None = None,
    format: str | None = None,
    dtype: str | None = None,
    crop: str | None = None,
    bin: int | None = None,
    settings: str | Path | Settings | None = None,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    on_progress: Progress | None = None,
) -> Result:
    """Reconstruct a scan folder or another scanner's files into the folder `output`. Several inputs are channels.

    The options are those of `opt-scope reconstruct`, and None leaves one to be found or to take its default. Those
    from `mode` to `zoom_ratio` take one value for all inputs, or a list with one for each. `axis` takes one value, or
    one per channel, as a list or by name. `settings` is a settings file, and `overrides` holds any other setting by
    its dotted key, as in `{"corrections.rings": False}`. `scheduler` is the address of a Dask scheduler, whose
    workers then share the slabs of an OME-Zarr volume. `on_progress(step, fraction)` may raise to cancel.
    """
    options = {key: value for key, value in locals().items() if key not in _NOT_SETTINGS}
    folder, paths = Path(output), input_paths(inputs)
    channels, recipe = prepare(paths, **options)
    if scheduler and recipe.output.format != "ome-zarr":
        raise InputError("Workers can share one volume only as OME-Zarr. Add --format ome-zarr, or drop --scheduler.")
    with ExitStack() as cleanup:
        if scheduler:
            client = cleanup.enter_context(cluster.connected(scheduler))
            writer: ResultWriter = cluster.SpreadWriter(folder, channels, recipe, on_progress, client, paths)
        else:
            writer = ResultWriter(folder, {channel.name: channel.mode for channel in channels}, recipe, on_progress)
        cleanup.callback(writer.discard)
        writer.reserve(channels[0])
        advance = step(on_progress, "Correcting and aligning")
        analyses = analyse(channels, recipe)
        advance(1.0)
        for analysis in analyses:
            writer.add(analysis)
        return writer.finish(scan_description(paths), paths)
