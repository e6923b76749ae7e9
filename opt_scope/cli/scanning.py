"""The commands that scan."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

RigOption = Annotated[str, typer.Option("--rig", metavar="RIG", help="A rig file, or a preset's name.")]


@app.command()
def demo(output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR")] = Path("opt-scope-demo")) -> None:
    """Scan a simulated embryo in two channels, from start to finish."""
    scan("fluorescence-brightfield", output)


@app.command()
def scan(
    protocol: Annotated[str, typer.Argument(help="A protocol file, or a preset's name.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new folder for the scan.")],
    rig: RigOption = "sim",
    views: Annotated[int | None, typer.Option(help="Take this many views instead of the protocol's.")] = None,
) -> None:
    """Centre, scan and reconstruct a specimen."""
    from opt_scope.api import scanning
    from opt_scope.cli.terminal import print_result, progress_bars
    from opt_scope.protocols.events import Event, FrameSaved

    with progress_bars() as show:

        def on_event(event: Event) -> None:
            if isinstance(event, FrameSaved):
                show("Scanning", event.done / event.total)

        result = scanning.scan(protocol, output, rig=rig, views=views, on_event=on_event, on_progress=show)
    print_result(result)
