"""A logger plugin for Snakemake: progress and failures on the screen, and all else in a file.

`snakemake_process.py` registers it, so a plain `snakemake` keeps its own output. Snakemake's log is
shown as it is whenever the log is what was asked for: in a dry run, with --verbose or --quiet,
and for a command that runs no job, such as --report.
"""

import logging
import os
import sys
from pathlib import Path
from typing import Any, TextIO

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from epiphase.launch.display import Display
from epiphase.launch.failures import failure_message, was_stopped
from epiphase.launch.progress import RunProgress, duration
from epiphase.launch.run_events import NOTHING_TO_DO
from epiphase.plan.records import FOLDER

NAME = "epiphase"
LOG = FOLDER / "run.log"
SHOW_LOG = "--show-log"

_SAID_ALREADY = ("At least one job did not complete", "Exiting because a job execution failed")


class LogHandler(LogHandlerBase):
    show_log = False
    stopping = False
    """Set once the run is asked to stop. Its jobs then fail for no fault of their own."""

    writes_to_stream = True
    writes_to_file = False  # Snakemake allows a plugin to name only one of the two
    has_filter = False
    has_formatter = False
    needs_rulegraph = False

    def __post_init__(self) -> None:
        settings: Any = self.common_settings
        asked = (settings.dryrun, settings.verbose, settings.quiet, settings.printshellcmds)
        self.shows_all = self.show_log or any(asked)
        # A stream of its own, since the jobs' standard error will go to the log.
        shown = sys.stdout if settings.stdout else sys.stderr
        self.screen = _duplicate(shown)
        self.display = Display(self.screen)
        self.progress: RunProgress | None = None
        self.log: TextIO | None = None
        self.early: list[tuple[str, bool]] = []
        """What came before the run was known to be one, and whether it has been shown."""
        self.last_error = ""
        self.failed: set[int] = set()
        self.causes: set[str] = set()
        self.interrupted: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        text, event = self.format(record), getattr(record, "event", None)
        if text in ("", "None"):
            return
        starts = event == LogEvent.RUN_INFO or text.startswith(NOTHING_TO_DO)
        if starts and not self.log and not self.common_settings.dryrun:
            self._open_log()
        if self.shows_all:
            self.display.say(text)
        else:
            self._show(record, event, text)
        if self.log:
            print(text, file=self.log, flush=True)
        else:
            self.early.append((text, self.shows_all or record.levelno >= logging.WARNING))

    def _show(self, record: Any, event: LogEvent | None, text: str) -> None:
        if event == LogEvent.RUN_INFO and not self.progress and hasattr(record, "costs"):
            self.progress = RunProgress(record.costs, record.cores)
            count = len(record.costs)
            self.display.say(f"Running {count:,} job{'s' * (count != 1)}. Log: {LOG.absolute()}")
            self.display.follow(self.progress)
        elif event == LogEvent.JOB_INFO and self.progress:
            self.progress.start(record.jobid, _log_of(record))
            if record.jobid in self.failed:
                self.failed.remove(record.jobid)
                self.display.say(f"Trying the job `{record.rule_name}` again.")
        elif event == LogEvent.JOB_FINISHED and self.progress:
            self.progress.end(record.job_id, succeeded=True)
            self.display.redraw()
        elif event == LogEvent.JOB_ERROR:
            self._show_failure(record)
        elif text.startswith(NOTHING_TO_DO):
            self.display.say(f"{NOTHING_TO_DO}: the results are up to date.")
        elif record.levelno >= logging.WARNING and event != LogEvent.GROUP_ERROR:
            if "CalledProcessError" in text:  # the failure of its job comes next
                self.last_error = text
            elif not (self.stopping or (self.failed and any(x in text for x in _SAID_ALREADY))):
                self.display.say(text)

    def _show_failure(self, record: Any) -> None:
        """Once. Snakemake reports it again at the end, and a study's chunks may all fail alike."""
        if self.progress:
            self.progress.end(record.jobid, succeeded=False)
        log = _log_of(record)
        seen, self.last_error = record.rule_msg or self.last_error, ""
        if record.jobid in self.failed or self.stopping:
            return
        self.failed.add(record.jobid)
        message = failure_message(record.rule_name, log, seen)
        if was_stopped(seen):  # Ctrl-C can reach a job before it reaches us
            self.interrupted.append(message)
        elif (cause := message.rpartition("\n")[0]) not in self.causes:
            self.causes.add(cause)
            self.display.say(message)

    def _open_log(self) -> None:
        try:
            LOG.write_text("")
            self.log = LOG.open("a", encoding="utf-8", errors="backslashreplace")
        except OSError as error:
            self.display.say(f"{LOG} cannot be written ({error.strerror}), so the log is shown.")
            self.shows_all = True
            return
        self.log.writelines(f"{text}\n" for text, _ in self.early)
        self.early.clear()
        if not self.shows_all:
            sys.stderr = _duplicate(sys.stderr)
            os.dup2(self.log.fileno(), 2)

    def close(self) -> None:
        self.display.end()
        for text, shown in self.early:
            if not shown:
                self.display.say(text)
        if self.progress and not self.stopping:
            for message in self.interrupted:
                self.display.say(message)
            done, count = len(self.progress.finished), len(self.progress.costs)
            self.display.say(
                f"Finished in {duration(self.progress.elapsed)}."
                if done >= count
                else f"{done:,} of {count:,} jobs finished, and are kept for the next run."
            )
        self.early, self.progress = [], None
        super().close()


def _duplicate(stream: TextIO) -> TextIO:
    return os.fdopen(os.dup(stream.fileno()), "w", 1, stream.encoding, "backslashreplace")


def _log_of(record: Any) -> Path | None:
    return Path(record.log[0]) if record.log else None
