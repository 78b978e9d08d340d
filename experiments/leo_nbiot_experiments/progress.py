"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn

from leo_nbiot_env.wording import printable


@contextmanager
def progress_bar(label: str, total: float, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves the bar on. A log file gets a line for every tenth instead."""
    console, label = Console(stderr=True), printable(label)
    live = shown and console.is_terminal
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not live, redirect_stdout=False) as bar:
        task, done = bar.add_task(escape(label), total=total), 0.0

        def advance(amount: float) -> None:
            nonlocal done
            before, done = done, done + amount
            bar.advance(task, amount)
            tenths = [int(10 * part / max(total, 1e-9) + 1e-6) for part in (before, done)]
            if shown and not live and tenths[0] < tenths[1] <= 10:
                console.print(f"{label}: {10 * tenths[1]}%", markup=False, highlight=False)

        yield advance
