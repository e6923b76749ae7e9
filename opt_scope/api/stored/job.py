"""One reconstruction from disk. The command line, Python, the window, batches and Dask all build a Job."""

import functools
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from opt_scope.api.stored import cluster
from opt_scope.api.stored.inputs import Inputs, input_paths, read_channels, scan_description, stored_settings
from opt_scope.api.stored.options import Recipe, gather, with_options
from opt_scope.api.stored.result import Progress, Result, cancellable, step
from opt_scope.api.stored.result_writer import ResultWriter
from opt_scope.errors import InputError
from opt_scope.findings import Change
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel
from opt_scope.text_files import suggest, validated


@dataclass(frozen=True)
class Job:
    """It can be sent to another process until its channels have been read."""

    inputs: tuple[Path, ...]
    output: Path
    asked: Recipe
    axes: tuple[str | float, ...] = ()  # one for each channel, whose names are known only once they are read

    @classmethod
    def of(cls, inputs: Inputs, output: str | Path = "", **options: Any) -> Self:
        """With the options of `reconstruct`, and with relative paths as they are meant here and now."""
        paths = input_paths(inputs)
        axes = options.pop("axis") if isinstance(options.get("axis"), list | tuple) else ()
        return cls(tuple(paths), Path(output), gather(len(paths), stored_settings(paths), options), tuple(axes))

    @functools.cached_property
    def channels(self) -> list[Channel]:
        return read_channels(self.inputs, self.asked.inputs, self.asked.stitch)

    @functools.cached_property
    def settings(self) -> Recipe:
        recipe, names = self.asked, [channel.name for channel in self.channels]
        if len(self.axes) not in (0, 1, len(names)):
            raise InputError(
                f"The axis is given {len(self.axes)} times, for the channels {', '.join(names)}.",
                Change("axis", purpose="Once for all or once for each"),
            )
        if self.axes:
            axis = self.axes[0] if len(self.axes) == 1 else dict(zip(names, self.axes, strict=True))
            recipe = validated(Recipe, recipe.model_dump() | {"axis": axis}, "--axis")
        for name in recipe.axis.keys() - names if isinstance(recipe.axis, dict) else ():
            raise InputError(f"An axis is given for '{name}', but there is no such channel. {suggest(name, names)}")
        return recipe

    def run(self, on_progress: Progress | None = None, scheduler: str | None = None) -> Result:
        channels, settings = self.channels, self.settings
        if settings.motion.geometry and channels[0].below:
            raise InputError(
                "A geometry file holds the poses of one height, and there are several.", Change.leave_out("geometry")
            )
        if scheduler and settings.output.format != "ome-zarr":
            raise InputError(
                "Workers can share one volume only as OME-Zarr. Add --format ome-zarr, or drop --scheduler."
            )
        with ExitStack() as cleanup:
            on_progress = cleanup.enter_context(cancellable(on_progress))
            writer = ResultWriter(self.output, [channel.name for channel in channels], settings, on_progress)
            if scheduler:
                writer.slabs = cluster.SlabsOnWorkers(cleanup.enter_context(cluster.connected(scheduler)), self.inputs)
            cleanup.callback(writer.discard)
            writer.reserve(channels[0])
            writer.add(analyse(channels, settings, advance=step(on_progress, "Correcting and aligning")))
            return writer.finish(scan_description(self.inputs), self.inputs)


@with_options
def reconstruct(
    inputs: Inputs,
    output: str | Path,
    *,
    settings: str | Path | Settings | None = None,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    on_progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Reconstruct a scan folder or another scanner's files into the folder `output`. Several inputs are channels.

    The options are those of `opt-scope reconstruct`, and None leaves one to be found or to take its default. Those
    from `mode` to `zoom_ratio` take one value for all inputs, or a list with one for each. `axis` takes one value, or
    one per channel, as a list or by name. `settings` is a settings file, and `overrides` holds any other setting by
    its dotted key, as in `{"corrections.rings": False}`. `scheduler` is the address of a Dask scheduler, whose
    workers then share the slabs of an OME-Zarr volume. `on_progress(step, fraction)` may raise to cancel.
    """
    return Job.of(inputs, output, settings=settings, overrides=overrides, **options).run(on_progress, scheduler)
