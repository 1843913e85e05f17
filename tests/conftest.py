import os
import signal

import pytest

from epiphase.files.document import parse_document
from epiphase.jobs import main
from epiphase.plan.cache import load_plan
from epiphase.study.source import merged

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell's background job inherits these signals as ignored. The tests of stopping send them.
for number, usual in ((signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, signal.SIG_DFL)):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, usual)


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Run a study's jobs here, one after another: quicker than Snakemake, and the same code."""
    monkeypatch.chdir(tmp_path)

    def run(text, plots=False, threads=1):
        plan = load_plan(merged([parse_document(text, str(tmp_path / "study.yaml"))]))
        for job in plan.jobs():
            if plots or job.kind not in ("plot", "compare", "page"):
                assert main(job.kind, job.task, job.output, str(threads)) == 0
        return tmp_path

    return run
