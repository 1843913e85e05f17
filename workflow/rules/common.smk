import re
import sys
from pathlib import Path

from epiphase.plan.cache import plan_for_snakemake

# A job's `task` parameter is the hash of its own slice of study, model and code. So Snakemake
# reruns a job when that slice changes, and not for a comment or a reordered key.
PLAN = plan_for_snakemake(
    config,
    workflow.configfiles,
    workflow.config_settings.config,
    default=Path(str(workflow.current_basedir)).parent.parent / "config" / "config.yaml",
)
SHOWN = min(PLAN.formats, key=["png", "svg", "pdf"].index)
config["x-provenance"] = PLAN.provenance  # for the report's front page


wildcard_constraints:
    study="[^/]+",
    model="[^/]+",


def interpreter(wildcards, threads):
    """Taking `threads` makes this a derived parameter, so a moved environment reruns nothing."""
    return sys.executable


def work(wildcards):
    return PLAN.studies[wildcards.study][wildcards.model]


def chunk_job(wildcards):
    return work(wildcards).jobs[wildcards.chunk]


def memory_of(job):
    return lambda wildcards, attempt: job(wildcards).mem_mb(attempt)


def runtime_of(job):
    return lambda wildcards, attempt: job(wildcards).runtime(attempt)


def chunk_files(wildcards, names):
    return [f"results/{wildcards.study}/{wildcards.model}/chunks/{name}.npz" for name in names]


def experiment_files(name):
    return [
        f"results/{study}/{model}/{name}"
        for study, works in PLAN.studies.items()
        for model in works
    ]


def figure_sets():
    sets = {}
    for study, works in PLAN.studies.items():
        for model, experiment in works.items():
            sets.setdefault(tuple(experiment.figures), []).append(f"{study}/{model}/")
    return sets


def one_of(experiments):
    """A constraint on {study} that looks ahead to {model}."""
    return "(?=" + "|".join(map(re.escape, experiments)) + ")[^/]+"


def figure_files(stem, caption, labels):
    """One format goes into the report."""
    shown = report(
        f"{stem}.{SHOWN}",
        caption=f"../report/{caption}.rst",
        category="{study}",
        labels=labels,
    )
    return [shown, *(f"{stem}.{suffix}" for suffix in PLAN.formats if suffix != SHOWN)]


def all_outputs():
    """Every output of every job.

    So a job that failed halfway runs again even if its first files were kept, and a new chunk
    updates its dataset even if .snakemake is lost.
    """
    files = list(rules.summarise.output)
    stems = [f"results/{study}/comparison" for study in PLAN.comparisons]
    for study, works in PLAN.studies.items():
        for model, experiment in works.items():
            folder = f"results/{study}/{model}"
            files += expand(rules.aggregate.output, study=study, model=model)
            files += [f"{folder}/chunks/{name}.npz" for name in experiment.jobs]
            stems += [f"{folder}/{figure}" for figure in experiment.figures]
    return files + expand("{stem}.{suffix}", stem=stems, suffix=PLAN.formats)
