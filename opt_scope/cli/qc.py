"""The command that checks a bench with beads."""

from pathlib import Path
from typing import Annotated

import typer

from opt_scope.cli.reconstructing import OutputOption, WithOptions
from opt_scope.cli.scanning import following

app = typer.Typer()


class _WithInputOptions(WithOptions):
    keywords = (
        "mode", "dark", "flat", "background", "angles", "angle_unit", "range_deg", "near_side_moves", "orientation",
        "position", "colour", "pixel_size_um", "calibration",
    )  # fmt: skip


@app.command(cls=_WithInputOptions)
def qc(
    context: typer.Context,
    output: OutputOption,
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="[INPUT]...", help="A stored scan of beads. Without one, it scans.")
    ] = None,
    rig: Annotated[str | None, typer.Option("--rig", metavar="RIG", help="A rig file, or a preset's name.")] = None,
    lamp: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A lamp to scan with. By default each in turn.")
    ] = None,
    views: Annotated[int | None, typer.Option(help="Take this many views. By default 121 to 401.")] = None,
    store: Annotated[bool, typer.Option("--store", help="Write the lens's values into the rig file.")] = False,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The earlier checks. By default beside the rig file, or DIR.")
    ] = None,
) -> None:
    """Measure the bench with a sample of beads: sharpness, wobble, lens, light and noise, and what has changed."""
    from opt_scope.api.qc.checking import qc
    from opt_scope.cli.terminal import console, print_finding
    from opt_scope.report.qc_page import headline, summary_rows

    with following() as callbacks:
        options = callbacks | context.obj
        result = qc(
            inputs or None, output, rig=rig, lamps=lamp or (), views=views, store=store, history=history, **options
        )
    figures = result.figures
    for label, text in summary_rows(figures):
        console.print(f"{label + ':':28}{text}")
    for message in (*figures["notes"], *(change["message"] for change in figures["changes"])):
        print_finding("warning", None, message)
    console.print(headline(figures))
    if store:
        console.print(f"The lens's values are now in {rig}.")
    console.print(f"Report:  {result.page}\nHistory: {figures['history']}")
