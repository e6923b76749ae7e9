"""The commands that work on files."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def reconstruct(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="A scan, a folder of views or a stack.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A folder for the results.")],
    mode: Annotated[str | None, typer.Option(help="fluorescence, brightfield or linear.")] = None,
    axis: Annotated[str | None, typer.Option(help="auto, or the column.")] = None,
) -> None:
    """Make a volume from views on disk. Several inputs are channels of one specimen."""
    from opt_scope.api import reconstructing
    from opt_scope.cli.terminal import print_result, progress_bars

    options = {key: value for key, value in {"mode": mode, "axis": axis}.items() if value is not None}
    with progress_bars() as show:
        result = reconstructing.reconstruct(inputs, output, on_progress=show, **options)
    print_result(result)
