"""Showing a run's progress: a bar in a terminal, and a few plain lines anywhere else."""

import threading
from contextlib import suppress
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from epiphase.launch.progress import RunProgress, duration

_LINES = 4  # plain lines divide a run into this many parts
_QUIET_SECONDS = 10.0  # and come no more often than this
_LOOK_SECONDS = 2.0


class Display:
    """All that is said during a run goes through here, so that nothing tears the bar."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.console = stream, Console(file=stream)
        self._bar: Live | None = None
        self._ended = threading.Event()

    def say(self, text: str) -> None:
        with suppress(OSError):  # the terminal may be gone
            if self._bar:
                self.console.print(Text(text), soft_wrap=True)
            else:
                print(text, file=self.stream, flush=True)

    def follow(self, progress: RunProgress) -> None:
        if not self.console.is_interactive:
            threading.Thread(target=self._plain_lines, args=[progress], daemon=True).start()
            return
        self._bar = Live(
            get_renderable=lambda: self._row(progress), console=self.console, transient=True
        )
        self._bar.start(refresh=True)
        self.console.show_cursor()  # the bar hides it, and a killed run would leave it hidden

    def redraw(self) -> None:
        """Now. The bar also redraws itself, but a short job can start and end in between."""
        if self._bar:
            with suppress(OSError):
                self._bar.refresh()

    def end(self) -> None:
        self._ended.set()
        if self._bar:
            with suppress(OSError):
                self._bar.stop()
            self._bar = None

    def _row(self, progress: RunProgress) -> Table:
        share = progress.share()
        words = _status(progress, share)
        width = max(4, min(40, self.console.width - 50))
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(total=1, completed=share, width=width), Text(words, no_wrap=True))
        return row

    def _plain_lines(self, progress: RunProgress) -> None:
        parts_told, told_at = 0, 0.0
        while not self._ended.wait(_LOOK_SECONDS):
            share = progress.share()
            parts = int(_LINES * share)
            if parts_told < parts < _LINES and progress.elapsed - told_at >= _QUIET_SECONDS:
                parts_told, told_at = parts, progress.elapsed
                self.say(_status(progress, share))


def _status(progress: RunProgress, share: float) -> str:
    jobs = f"{len(progress.finished):,} of {len(progress.costs):,} jobs"
    return f"{int(100 * share)}% done, {jobs}, about {duration(progress.seconds_left(share))} left"
