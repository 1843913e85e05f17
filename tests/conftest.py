import os

import pytest

from epiphase.files.document import parse_document
from epiphase.jobs import main
from epiphase.plan.cache import load_plan
from epiphase.study.source import merged

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Run a study's jobs here, one after another: quicker than Snakemake, and the same code."""
    monkeypatch.chdir(tmp_path)

    def run(text, plots=False, threads=1):
        plan = load_plan(merged([parse_document(text, str(tmp_path / "study.yaml"))]))
        for study, works in plan.studies.items():
            for model, work in works.items():
                folder = f"results/{study}/{model}"
                for name, job in work.jobs.items():
                    kind = (
                        "refine"
                        if "round" in name
                        else "control"
                        if "control" in name
                        else "simulate"
                    )
                    assert main(kind, job.task, f"{folder}/chunks/{name}.npz", str(threads)) == 0
                assert main("aggregate", work.aggregate.task, f"{folder}/dataset.nc") == 0
                assert not plots or main("plot", work.plot.task, f"{folder}/dataset.nc") == 0
            if plots and study in plan.comparisons:
                assert main("compare", plan.comparisons[study].task, f"results/{study}/log") == 0
        assert main("summarise", plan.summary.task, "results/summary/log") == 0
        return tmp_path

    return run
