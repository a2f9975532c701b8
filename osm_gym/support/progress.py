"""Progress bars on standard error."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


def progress_bars(show: bool) -> Progress:
    """They are drawn only in a terminal."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    drawn = show and console.is_terminal
    return Progress(*columns, console=console, transient=True, disable=not drawn, redirect_stdout=False)
