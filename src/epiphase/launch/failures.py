"""Why a job failed, from its log and from what Snakemake saw of its end."""

import re
import signal
from contextlib import suppress
from pathlib import Path

# The shell reports a signal as 128 plus its number, and Python reports it by name.
_KILLED = re.compile(r"exit status (?P<status>1[2-5]\d)\b|died with <Signals\.(?P<name>\w+)")
_TRACEBACK = "Traceback (most recent call last):"
_MOST_LINES = 8


def failure_message(rule: str, log: Path | None, seen: str) -> str:
    """`seen` is what Snakemake or the cluster's scheduler said of this job."""
    cause = _cause_in(log) or _ended_by(_signal_in(seen)) or _last_lines(seen)
    cause = cause or "It left no message."
    # A log is results/STUDY/MODEL/logs/NAME.log, or lies in the folder that its job writes to.
    subject = "/".join(part for part in log.parts[1:-1] if part != "logs") if log else ""
    lines = [f"Error: the job `{rule}`{f' of {subject}' if subject else ''} failed.", cause]
    return "\n".join([*lines, f"Its log: {log.absolute()}"] if log else lines).replace("\n", "\n  ")


def was_stopped(seen: str) -> bool:
    """Whether the job was ended by one of the signals that stop a whole run."""
    return _signal_in(seen) in ("SIGINT", "SIGTERM", "SIGHUP")


def _cause_in(log: Path | None) -> str:
    """A job ends its log with one message on bad input, and with a traceback on any other fault."""
    text = ""
    with suppress(OSError):
        text = log.read_text(errors="replace") if log else ""
    if _TRACEBACK in text:
        exception = re.search(r"^\S.*", text.rpartition(_TRACEBACK)[2], re.MULTILINE | re.DOTALL)
        return "\n".join(exception[0].splitlines()[:_MOST_LINES]) if exception else ""
    message = re.search(r"^Error: (.*)", text, re.MULTILINE | re.DOTALL)
    return message[1].strip() if message else ""


def _signal_in(seen: str) -> str:
    if not (killed := _KILLED.search(seen)):
        return ""
    names = {128 + number: number.name for number in signal.Signals}
    return killed["name"] or names.get(int(killed["status"]), "")


def _ended_by(name: str) -> str:
    hint = " A lack of memory is the usual cause: try fewer --cores." if name == "SIGKILL" else ""
    return name and f"It was ended by {name}.{hint}"


def _last_lines(text: str) -> str:
    return "\n".join(text.strip().splitlines()[-_MOST_LINES:])
