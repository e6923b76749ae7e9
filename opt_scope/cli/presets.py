"""The command that shows the files that ship with opt-scope."""

from pathlib import Path
from typing import Annotated

import typer

from opt_scope.errors import InputError

app = typer.Typer()

_HEADINGS = {
    "protocol": "Protocols, for opt-scope scan NAME",
    "rig": "Rigs, for --rig NAME",
    "scenario": "Scenarios, for the [simulator] table of a rig file",
}


@app.command()
def presets(
    name: Annotated[str | None, typer.Argument(help="Print this preset instead of the list.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Copy the preset to a new file, to edit it.")
    ] = None,
) -> None:
    """List the ready protocols, rigs and simulated specimens, or print or copy one."""
    from opt_scope.presets import KINDS, presets
    from opt_scope.text_files import suggest

    if name is None:
        if output:
            raise InputError("Name the preset to copy, as in: opt-scope presets sim -o rig.toml")
        for kind in KINDS:
            print(_HEADINGS[kind])
            for key, path in presets(kind).items():
                print(f"  {key:26}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        folder = presets("rig")["sim"].parents[1]
        print(f"Example rigs for real devices: {folder / 'devices' / 'examples'}")
        print(f"Example scripts: {folder / 'protocols'}")
        return
    known = {key: path for kind in KINDS for key, path in presets(kind).items()}
    if name.lower() not in known:
        raise InputError(f"There is no preset '{name}'. {suggest(name, list(known))}")
    text = known[name.lower()].read_text("utf-8")
    if output is None:
        print(text, end="")
    elif output.exists() or not output.parent.is_dir():
        raise InputError(f"{output} exists already, or its folder does not. Choose another name.")
    else:
        output.write_text(text, "utf-8")
        print(f"Saved {output}")
