"""The command that opens the window."""

import contextlib
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def gui(
    rig: Annotated[
        str | None,
        typer.Option("--rig", metavar="RIG", help="A rig file, or a preset's name. By default the last one, or sim."),
    ] = None,
) -> None:
    """Open the bench window: set up, align, scan and review."""
    from opt_scope.devices.rig_file import load_rig
    from opt_scope.errors import ConfigurationAsRigError
    from opt_scope.gui.display import require_display
    from opt_scope.text_files import with_home

    if rig is not None:
        with contextlib.suppress(ConfigurationAsRigError):  # the window offers to set it up
            load_rig(rig)
        file = with_home(rig)
        rig = str(file.resolve()) if file.is_file() else rig.lower()
    require_display()
    from opt_scope.gui.app import run

    run(rig)
