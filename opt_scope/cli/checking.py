"""The commands that set up a rig, and look at it without scanning."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opt_scope.cli.scanning import RigOption
from opt_scope.errors import DeviceError, InputError, OptScopeError, Stopped

if TYPE_CHECKING:
    from opt_scope.api.bench.check import CheckReport

app = typer.Typer()


@app.command()
def setup(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A Micro-Manager .cfg file, or a rig file whose bench is to be measured."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The new rig file. By default rig.toml.")
    ] = None,
    simulate: Annotated[
        str | None,
        typer.Option("--simulate", metavar="SCENARIO", help="Try it on a simulated bench, such as embryo."),
    ] = None,
) -> None:
    """Make a rig file: choose the devices, measure the bench, and check it. It asks before anything moves."""
    from opt_scope.api.setup.procedure import set_up
    from opt_scope.cli.dialogue import TerminalDialogue
    from opt_scope.storage.naming import unused

    if source and simulate:
        raise InputError("--simulate takes the place of a file. Give one of them.")
    path = output or unused(Path("rig"), ".toml")
    try:
        report = set_up(TerminalDialogue(), path, source, simulate)
    except (Stopped, KeyboardInterrupt):
        go_on = f' The devices are saved. To go on: opt-scope setup "{path}"' * path.exists()
        raise Stopped(f"Set-up was stopped.{go_on}") from None
    print()
    _print(report)
    print(f'For a first scan: opt-scope gui --rig "{path}"')


@app.command()
def check(
    rig: RigOption = "sim",
    home: Annotated[
        bool, typer.Option("--home", help="Drive each stage to its reference switch. Take the specimen out first.")
    ] = False,
    move: Annotated[
        bool, typer.Option("--move", help="Make a whole turn, and try the other stages and the wheel.")
    ] = False,
    lamps: Annotated[bool, typer.Option("--lamps", help="Light each lamp for one frame, through its filter.")] = False,
    conformance: Annotated[
        bool, typer.Option("--conformance", help="Try every rule that a driver must keep. It moves and lights.")
    ] = False,
) -> None:
    """Connect to every device, take a frame, and list all problems. Nothing moves unless asked to."""
    from opt_scope.api.bench.check import check

    _print(check(rig, home=home, move=move, lamps=lamps, conformance=conformance))


def _print(report: "CheckReport") -> None:
    from opt_scope.cli.terminal import console

    console.print(report.rig, style="bold")
    width = max(len(device.name) for device in report.devices)
    for device in report.devices:
        lines = [(fact, "") for fact in device.found] + [(f"Caution: {text}", "yellow") for text in device.cautions]
        if error := device.error:
            cause = error.problem if isinstance(error, DeviceError) else error.cause()
            lines.append((f"Problem: {cause} {error.remedy}".rstrip(), "red"))
        head = f"{'FAIL' if device.error else 'ok':6}{device.name:{width}}  "
        for number, (text, style) in enumerate(lines):
            console.print((" " * len(head) if number else head) + text, style=style)
    if failed := {device.name: device.error for device in report.devices if device.error}:
        kind = InputError if any(isinstance(error, InputError) for error in failed.values()) else OptScopeError
        raise kind(f"The check failed for {', '.join(failed)}. Each problem is listed above, with its remedy.")
    console.print(f"All {len(report.devices)} devices are ready.", style="bold green")
