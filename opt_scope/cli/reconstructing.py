"""The commands that work on files."""

import functools
import inspect
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opt_scope.errors import InputError, OptScopeError

if TYPE_CHECKING:
    from opt_scope.api.batch import Outcome

app = typer.Typer()

OutputOption = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A folder for the results.")]

# The options that `reconstruct` and `batch` share: keyword of the Python function -> (flag, value, help).
_PER_INPUT = {
    "mode": ("--mode", "MODE", "fluorescence, brightfield, or linear for line integrals. Detected when left out."),
    "dark": ("--dark", "PATH", "Frames with the lamp off. Files so named among the views are found unaided."),
    "flat": ("--flat", "PATH", "Brightfield frames without the specimen."),
    "background": ("--background", "PATH", "Fluorescence frames without the specimen."),
    "range_deg": ("--range", "DEG", "The arc that the views cover. By default the log's, or 360."),
    "angles": ("--angles", "FILE", "A text file with each view's angle."),
    "angle_unit": ("--angle-unit", "UNIT", "degrees or radians, where the angle file leaves it open."),
    "near_side_moves": ("--near-side-moves", "SIDE", "right or left, from view to view. Wrong gives a mirror image."),
    "orientation": ("--orientation", "WAY", "vertical or horizontal: how the axis lies in the files."),
    "position": ("--position", "N", "Which position of a Micro-Manager stack, from 0."),
    "colour": ("--colour", "PART", "grey, red, green, blue or split: what to take from colour frames."),
    "pixel_size_um": ("--pixel-size", "UM", "The size of a pixel at the specimen, in micrometres."),
    "calibration": ("--calibration", "PATH", "The camera's calibration, from `opt-scope calibrate`."),
    "overview": ("--overview", "INPUT", "A low-zoom scan that completes a truncated one."),
    "zoom_ratio": ("--zoom-ratio", "R", "How many times larger the input shows things than the overview."),
    "axis": ("--axis", "METHOD|COLUMN", "auto (the default), variance, dfta, interest-points, or the column."),
}
_DTYPE = ("--dtype", "TYPE", "float32, or uint16 with its scale recorded.")
_CROP = ("--crop", "Z0:Z1,Y0:Y1,X0:X1", "The voxels to keep, from 0 and before binning. An end may be left out.")
_BIN = ("--bin", "N", "Make voxels N times as large each way.")
_ONCE = {
    "motion": ("--motion", "METHOD", "auto (the default), none, translation, general, markerless or beads."),
    "geometry": ("--geometry", "FILE", "A geometry.csv, whose poses replace the search for axis and motion."),
    "filter": ("--filter", "NAME", "From sharp to smooth: ramp (the default), shepp-logan, cosine, hamming, hann."),
    "format": ("--format", "FORMAT", "ome-tiff (the default), or multiscale ome-zarr."),
    "dtype": _DTYPE,
    "crop": _CROP,
    "bin": _BIN,
    "memory_gb": ("--memory", "GB", "The memory to work in. 2 by default."),
    "scheduler": ("--scheduler", "ADDRESS", "A Dask scheduler, whose workers see the files under the same paths."),
    "settings": ("--settings", "FILE", "A settings.toml from an earlier result. Other options overrule it."),
}
_SET = {"overrides": ("--set", "KEY=VALUE", "Any key of settings.toml, as in --set corrections.rings=false.")}


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(None, flag, metavar=metavar, help=text)


def _with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives `command` the shared options, which it receives in `**options`. The API checks their values."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(**given | {"overrides": dict(map(_assignment, given["overrides"] or ()))})

    parameters = list(inspect.signature(command).parameters.values())[:-1]
    for key, described in (_PER_INPUT | _ONCE | _SET).items():
        option = _option(*described)
        kind = str | None if key in _ONCE else list[str] | None
        parameters.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, not '{text}'. The keys are those of any result's settings.toml.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


@app.command()
@_with_options
def reconstruct(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="A scan, a folder of views or a stack.")],
    output: OutputOption,
    **options: Any,
) -> None:
    """Make a volume from views on disk. Several inputs are channels of one specimen.

    Give the options from --mode to --axis once for all inputs, or once per input, in order. The value 'auto' passes
    over an input.
    """
    from opt_scope.api import reconstructing
    from opt_scope.cli.terminal import print_result, progress_bars

    with progress_bars() as show:
        result = reconstructing.reconstruct(inputs, output, on_progress=show, **options)
    print_result(result)


@app.command()
@_with_options
def batch(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Scans, or folders of scans.")],
    output: OutputOption,
    **options: Any,
) -> None:
    """Reconstruct many scans or time points, each into a folder of its own.

    It skips finished scans, carries on past a bad one, and ends with a table. The options hold for every scan.
    """
    from opt_scope.api import batch as batches
    from opt_scope.cli.terminal import console, progress_bars

    def announce(outcome: "Outcome") -> None:
        console.print(f"{outcome.name}: {outcome.status}")

    with progress_bars() as show:
        outcomes = batches.batch(inputs, output, on_outcome=announce, on_progress=show, **options)
    _print_table(outcomes)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        fault = next((error for error in errors if not isinstance(error, InputError)), None)
        message = f"{len(errors)} of {len(outcomes)} scans failed. Mend what the table names, and run this again."
        raise (OptScopeError if fault else InputError)(message) from fault


def _print_table(outcomes: "list[Outcome]") -> None:
    """One unbroken line for each scan, so that it can be searched."""
    from opt_scope.cli.terminal import console

    width = max(len(name) for name in ["Scan", *(outcome.name for outcome in outcomes)])
    console.print(f"\n{'Scan':{width}}  Status   Verdict  Remarks", style="bold")
    for outcome in outcomes:
        if outcome.result:
            codes = dict.fromkeys(warning["code"] for warning in outcome.result.report["warnings"])
            verdict, remarks = outcome.result.verdict, ", ".join(codes)
        else:
            kind = "" if isinstance(outcome.error, OptScopeError | OSError) else f"{type(outcome.error).__name__}: "
            verdict, remarks = "-", kind + " ".join(str(outcome.error).split())
        line = f"{outcome.name:{width}}  {outcome.status:7}  {verdict:7}  {remarks}"
        console.print(line.rstrip(), style={"good": None, "usable": "yellow"}.get(verdict, "red"))


@app.command()
def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder with a finished volume.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PATH", help="A new file or folder.")],
    format: str | None = _option("--format", "FORMAT", "tiff-series, ome-tiff, ome-zarr, projections or animation."),
    dtype: str | None = _option(*_DTYPE),
    crop: str | None = _option(*_CROP),
    bin: int | None = _option(*_BIN),
) -> None:
    """Save a result as a TIFF series, in another volume format, as corrected projections or as a turning animation.

    Without --format, the ending of PATH decides: .ome.tif, .ome.zarr, or .gif, .png and .webp for an animation. Any
    other name becomes a folder with a TIFF series.
    """
    from opt_scope.api import exporting
    from opt_scope.cli.terminal import console, progress_bars

    with progress_bars() as show:
        path = exporting.export(result, output, format=format, dtype=dtype, crop=crop, bin=bin, on_progress=show)
    console.print(f"Saved {path}")
