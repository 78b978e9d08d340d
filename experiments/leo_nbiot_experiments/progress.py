"""Progress bars, on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn

from leo_nbiot_env.compiled import notices

_LOOK_S = 0.25
_LOOKS_FOR_A_LINE = 12  # in a log file


@contextmanager
def _showing_compiling(bar: Progress) -> Iterator[None]:
    """While anything is being compiled, a second bar says what and how far."""
    ended, before = threading.Event(), notices.status().done

    def watch() -> None:
        task, said, looks = bar.add_task("", visible=False), "", _LOOKS_FOR_A_LINE
        while not ended.wait(_LOOK_S):
            done, total, topics = notices.status()
            text = f"Compiling {topics}: {done - before} of {total - before} parts done"
            done, total, looks = done - before, total - before, looks + 1
            bar.update(task, description=text, completed=done, total=total, visible=bool(topics))
            if bar.disable and topics and text != said and looks >= _LOOKS_FOR_A_LINE:
                bar.console.print(
                    text + notices.why() * (not said), highlight=False, soft_wrap=True
                )
                said, looks = text, 0

    watcher = threading.Thread(target=watch, daemon=True)
    with notices.displayed():
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()


@contextmanager
def progress_bar(label: str, total: float, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves the bar on. A log file gets a line for every tenth instead."""
    console = Console(stderr=True)
    live = shown and console.is_terminal
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with (
        Progress(*columns, console=console, disable=not live, redirect_stdout=False) as bar,
        _showing_compiling(bar) if shown else nullcontext(),
    ):
        task, done = bar.add_task(escape(label), total=total), 0.0

        def advance(amount: float) -> None:
            nonlocal done
            before, done = done, done + amount
            bar.advance(task, amount)
            tenths = [int(10 * part / max(total, 1e-9) + 1e-6) for part in (before, done)]
            if shown and not live and tenths[0] < tenths[1] <= 10:
                console.print(f"{label}: {10 * tenths[1]}%", markup=False, highlight=False)

        yield advance
