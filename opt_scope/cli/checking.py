"""The commands that look at a rig without scanning."""

import typer

app = typer.Typer()


@app.command()
def presets() -> None:
    """List the rigs, protocols and simulated scenarios that come with opt-scope."""
    from opt_scope.presets import presets

    for kind in ("rig", "protocol", "scenario"):
        print(f"{kind.capitalize()}s:")
        for name, path in presets(kind).items():
            print(f"  {name:26}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
