"""What the Snakefile adds to Snakemake's log: the jobs' costs first, and the findings last.

It also sees to it that a local run has a job server. This works under a plain `snakemake` too.
Its `onsuccess` would not do, since it is skipped when there is nothing to be done.
"""

import atexit
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from shutil import get_terminal_size
from typing import Any

from epiphase.files.receipts import read_receipt
from epiphase.launch.server_process import JOB_SERVER
from epiphase.plan.records import FINDINGS, Job, Plan

NOTHING_TO_DO = "Nothing to be done"
_OTHER_JOB_SECONDS = 1.0  # of a rule that is not in the plan


def follow_run(workflow: Any, plan: Plan) -> None:
    """`workflow` is Snakemake's. A cluster job and a dry run are left alone."""
    from snakemake.logging import logger
    from snakemake_interface_logger_plugins.common import LogEvent

    if not workflow.is_main_process:
        return
    folder = Path.cwd()

    def follow(record: Any) -> bool:
        event = getattr(record, "event", None)
        if event == LogEvent.RUN_INFO and not workflow.dryrun:
            record.costs = _costs(workflow.dag, plan)
            record.cores = workflow.resource_settings.cores or workflow.resource_settings.nodes or 1
            if workflow.local_exec and not workflow.touch:
                JOB_SERVER.begin_run()
        all_done = event == LogEvent.PROGRESS and record.done == record.total
        if (all_done or str(record.msg).startswith(NOTHING_TO_DO)) and not workflow.dryrun:
            logger.removeFilter(follow)
            if not _is_silenced(workflow):
                atexit.register(_print_summary, plan.page, folder)
        return True

    logger.addFilter(follow)


def _costs(dag: Any, plan: Plan) -> dict[int, float]:
    """Snakemake's number of each job that will write something -> its seconds on one core."""
    seconds = {job.output: job.resources.seconds for job in plan.jobs()}
    return {
        dag.jobid(job): max(seconds.get(str(file), _OTHER_JOB_SECONDS) for file in job.output)
        for job in dag.needrun_jobs()
        if job.output
    }


def _is_silenced(workflow: Any) -> bool:
    return any(kind.name == "ALL" for kind in workflow.output_settings.quiet or ())


def _print_summary(page: Job, folder: Path) -> None:
    """Only if the page shows the present studies, as it may not after a run of some targets."""
    receipt = read_receipt((folder / page.output).parent, page.kind)
    if not (receipt and receipt.task == page.task and (folder / page.output).is_file()):
        return
    with suppress(OSError):
        lines = (folder / FINDINGS).read_text(encoding="utf-8").splitlines()
        if sys.stdout.isatty():
            width = min(get_terminal_size().columns, 100)
            lines = [textwrap.fill(line, width, subsequent_indent="  ") for line in lines]
        text = "\n".join(["", *lines, "", f"Report: {folder / page.output}"])
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
