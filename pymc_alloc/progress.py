"""Shows that a stage before or after the chains is still at work."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich import progress
from rich.console import Console

CHOOSING = "Choosing the model and its prior"
#: A stage that ends sooner is not worth a line.
_DELAY_SECONDS = 1.0


class _Stage:
    """A line that appears after a delay, and leaves nothing behind."""

    def __init__(self, description: str, console: Console) -> None:
        self.bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}"),
            progress.TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.description, self.rounds = description, 0
        self.task = self.bar.add_task(description, total=None)
        self.timer = threading.Timer(_DELAY_SECONDS, self.bar.start)

    def show_soon(self) -> None:
        self.timer = threading.Timer(_DELAY_SECONDS, self.bar.start)
        self.timer.start()

    def hide(self) -> None:
        self.timer.cancel()
        self.timer.join()
        if self.bar.live.is_started:
            self.bar.stop()


_STAGE: ContextVar[_Stage | None] = ContextVar("stage", default=None)


@contextmanager
def stage(description: str, show: bool) -> Iterator[None]:
    """Name the work in hand, with its time, on a terminal or in a notebook."""
    console = Console() if show else None
    if console is None or not (console.is_terminal or console.is_jupyter):
        yield
        return
    token = _STAGE.set(own := _Stage(description, console))
    own.show_soon()
    try:
        yield
    finally:
        own.hide()
        _STAGE.reset(token)


def count_round() -> None:
    """Show that a pilot has made one more round."""
    if own := _STAGE.get():
        own.rounds += 1
        own.bar.update(own.task, description=f"{own.description}: round {own.rounds}")


@contextmanager
def making_room() -> Iterator[None]:
    """Take the line away while something else is written."""
    if own := _STAGE.get():
        own.hide()
    try:
        yield
    finally:
        if own:
            own.show_soon()
