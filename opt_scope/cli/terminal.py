"""What the commands show in the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from opt_scope.api.results import Progress, Result

# Names and paths are the user's text, so nothing is read as markup.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar with the time remaining for each step. Into a file or a pipe, it is a line at each quarter instead."""
    columns = (bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn())
    remaining = (bars.TimeRemainingColumn(), bars.TextColumn("remaining"))
    display = bars.Progress(*columns, *remaining, console=console, transient=True, disable=not console.is_terminal)
    tasks: dict[str, bars.TaskID] = {}

    def show(step: str, fraction: float) -> None:
        if step not in tasks:
            tasks[step] = display.add_task(step, total=1.0)
        task = display.tasks[tasks[step]]
        new_quarter = int(fraction * 4) > int(task.completed * 4)
        display.update(task.id, completed=fraction)
        if new_quarter and not console.is_terminal:
            console.print(f"{step}: {fraction:.0%}, {task.time_remaining or 0:.0f} s remaining")

    with display:
        yield show


def print_result(result: Result) -> None:
    report = result.report
    for note in report["notes"]:
        console.print(f"Note ({note['channel']}): {note['message']}", style="dim")
    for channel in report["channels"]:
        console.print(
            f"{channel['name']}: {channel['mode']}, {len(channel['views'])} views, axis at column "
            f"{channel['axis_px']:.2f}, roll {channel['roll_deg']:.2f} deg, motion correction: {channel['motion']}"
        )
    for warning in report["warnings"]:
        console.print(f"Warning ({warning['channel']}): {warning['message']}", style="yellow")
    console.print(f"Volume:  {result.volume_path}\nPreview: {result.folder / 'preview.png'}")
