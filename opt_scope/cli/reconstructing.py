"""The commands that work on files."""

import functools
import inspect
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from opt_scope.errors import InputError, OptScopeError

if TYPE_CHECKING:
    from opt_scope.api.stored.batch import Outcome
    from opt_scope.api.stored.options import Option

app = typer.Typer()

OutputOption = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A folder for the results.")]
SettingsOption = Annotated[
    str | None, typer.Option(metavar="FILE", help="A settings.toml from an earlier result. Other options overrule it.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any key of settings.toml, as in --set corrections.rings=false."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers see the files under the same paths."),
]


class WithOptions(TyperCommand):
    """A command with a flag for each declared option. Their values reach it in `context.obj`, and the API checks them.

    The flags are made at their first use, so that the other commands need not import the settings.
    """

    keywords: tuple[str, ...] | None = None  # by default all

    @property
    def params(self) -> list[Any]:
        self._params += [flag for flag in self._flags.values() if flag not in self._params]
        return self._params

    @params.setter
    def params(self, own: list[Any]) -> None:
        self._params = own

    @functools.cached_property
    def _flags(self) -> dict[str, Any]:
        from opt_scope.api.stored.options import OPTIONS

        def command() -> None: ...

        command.__signature__ = inspect.Signature([_flag(key, OPTIONS[key]) for key in self.keywords or OPTIONS])  # type: ignore[attr-defined]
        alone = typer.Typer(add_completion=False, rich_markup_mode=None)
        alone.command()(command)
        return {str(flag.name): flag for flag in typer.main.get_command(alone).params}

    def invoke(self, context: Any) -> Any:
        values = {keyword: context.params.pop(keyword) for keyword in self._flags}
        context.obj = {keyword: value for keyword, value in values.items() if value not in (None, (), [])}
        return super().invoke(context)


class _WithOutputOptions(WithOptions):
    keywords = ("dtype", "crop", "bin")


def _flag(keyword: str, option: "Option") -> inspect.Parameter:
    from opt_scope.text_files import choices_of

    info, choices = option.info, dict.fromkeys(choices_of(option.info.annotation))
    text = f"{info.description}" + f" One of: {', '.join(choices)}." * (len(choices) > 1)
    text += f" By default {info.default}." * bool(info.default)
    names = option.flag if option.metavar else f"{option.flag}/--no-{option.flag[2:]}"
    kind = list[str] if option.per_input or keyword == "axis" else str if option.metavar else bool
    flag = typer.Option(None, names, metavar=option.metavar or None, help=text, show_default=False)
    return inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=flag, annotation=kind | None)


def _assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text."""
    from opt_scope.text_files import parse_toml

    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, not '{text}'. The keys are those of any result's settings.toml.")
    try:
        return key, parse_toml(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
    except ValueError as error:
        raise InputError(f"--set {key:.80}: {error}. Give a value as in any result's settings.toml.") from error


@app.command(cls=WithOptions)
def reconstruct(
    context: typer.Context,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="A scan, a folder of views or a stack.")],
    output: OutputOption,
    settings: SettingsOption = None,
    overrides: SetOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Make a volume from views on disk. Several inputs are channels of one specimen.

    Give the options from --mode to --zoom-ratio once for all inputs, or once per input, in order. The value 'auto'
    skips an input.
    """
    from opt_scope.api.stored.job import Job
    from opt_scope.cli.terminal import print_result, progress_bars

    with progress_bars() as show:
        job = Job.of(
            inputs, output, settings=settings, overrides=dict(map(_assignment, overrides or ())), **context.obj
        )
        result = job.run(show, scheduler)
    print_result(result)


@app.command(cls=WithOptions)
def batch(
    context: typer.Context,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Scans, or folders of scans.")],
    output: OutputOption,
    settings: SettingsOption = None,
    overrides: SetOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Reconstruct many scans or time points, each into a folder of its own.

    It skips finished scans, carries on past a bad one, and ends with a table. The options hold for every scan.
    """
    from opt_scope.api.stored import batch as batches
    from opt_scope.cli.terminal import console, progress_bars

    def announce(outcome: "Outcome") -> None:
        console.print(f"{outcome.name}: {outcome.status}")

    options = context.obj | {"settings": settings, "overrides": dict(map(_assignment, overrides or ()))}
    with progress_bars() as show:
        outcomes = batches.batch(inputs, output, scheduler=scheduler, on_outcome=announce, on_progress=show, **options)
    _print_table(outcomes)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        fault = next((error for error in errors if not isinstance(error, InputError)), None)
        message = f"{len(errors)} of {len(outcomes)} scans failed. Fix what the table names, and run this again."
        raise (OptScopeError if fault else InputError)(message) from fault


def _print_table(outcomes: "list[Outcome]") -> None:
    """One unbroken line for each scan, so that it can be searched."""
    from opt_scope.cli.terminal import console, remarks_on

    width = max(len(name) for name in ["Scan", *(outcome.name for outcome in outcomes)])
    console.print(f"\n{'Scan':{width}}  Status   Verdict  Remarks", style="bold")
    for outcome in outcomes:
        if outcome.result:
            verdict, remarks = outcome.result.verdict, remarks_on(outcome.result)
        else:
            kind = "" if isinstance(outcome.error, OptScopeError | OSError) else f"{type(outcome.error).__name__}: "
            verdict, remarks = "-", kind + " ".join(str(outcome.error).split())
        line = f"{outcome.name:{width}}  {outcome.status:7}  {verdict:7}  {remarks}"
        console.print(line.rstrip(), style={"good": None, "usable": "yellow"}.get(verdict, "red"))


@app.command(cls=_WithOutputOptions)
def export(
    context: typer.Context,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder with a finished volume.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PATH", help="A new file or folder.")],
    format: Annotated[
        str | None,
        typer.Option("--format", metavar="FORMAT", help="tiff-series, ome-tiff, ome-zarr, projections or animation."),
    ] = None,
) -> None:
    """Save a result as a TIFF series, in another volume format, as corrected projections or as a turning animation.

    Without --format, the ending of PATH decides: .ome.tif, .ome.zarr, or .gif, .png and .webp for an animation. Any
    other name becomes a folder with a TIFF series.
    """
    from opt_scope.api.stored.export import export
    from opt_scope.cli.terminal import console, progress_bars

    with progress_bars() as show:
        path = export(result, output, format=format, on_progress=show, **context.obj)
    console.print(f"Saved {path}")
