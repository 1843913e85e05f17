import re
import sys
from collections import Counter
from pathlib import Path

from epiphase.plan.snakefile import (
    MARKER,
    mark_outdated_jobs,
    plan_for_snakemake,
    report_provenance,
)

# Every job of the run, with its resources and its task. A task is named by the hash of all that
# the job's result depends on, which leaves out comments and the order of keys.
PLAN = plan_for_snakemake(
    config,
    workflow.configfiles,
    workflow.config_settings.config,
    default=Path(str(workflow.current_basedir)).parent.parent / "config" / "config.yaml",
)
# A cluster job parses this file too, but it has been told what to run.
OUTDATED = mark_outdated_jobs(PLAN) if workflow.is_main_process else set()
REPORT_FORMAT = min(PLAN.formats, key=["png", "svg", "pdf"].index)
SAMPLE_TABLES = ["sensitivity.csv", "sensitivity.tex", "outcomes.csv", "outcomes.tex"]
JOB_COUNTS = Counter(job.kind for job in PLAN.jobs())
config["x-provenance"] = report_provenance(PLAN)


wildcard_constraints:
    study="[^/]+",
    model="[^/]+",


# From a rule's wildcards to its job in the plan.


def experiment_jobs(wildcards):
    return PLAN.studies[wildcards.study][wildcards.model]


def chunk_job(wildcards):
    return experiment_jobs(wildcards).chunks[wildcards.chunk]


def aggregate_job(wildcards):
    return experiment_jobs(wildcards).aggregate


def plot_job(wildcards):
    return experiment_jobs(wildcards).plot


def compare_job(wildcards):
    return PLAN.comparisons[wildcards.study]


def summary_job(wildcards):
    return PLAN.summary


def page_job(wildcards):
    return PLAN.page


# From one of those functions to a rule's parameters, resources and inputs.


def task_of(job):
    return lambda wildcards: job(wildcards).task


def with_spare_cores(job, jobs, most):
    """Threads for one of so many jobs, so that a small local run leaves no core idle."""

    def threads(wildcards):
        is_local = workflow.is_main_process and workflow.local_exec
        share = (workflow.resource_settings.cores or 1) // jobs if is_local else 1
        return max(job(wildcards).resources.threads, min(share, most))

    return threads


def memory_of(job):
    return lambda wildcards, attempt: job(wildcards).resources.mem_mb(attempt)


def runtime_of(job):
    return lambda wildcards, attempt: job(wildcards).resources.runtime(attempt)


def rerun_if_outdated(job):
    """An input that is newer than the job's outputs only if another task made them."""
    marker = str(MARKER)
    return lambda wildcards: marker if job(wildcards) in OUTDATED else ancient(marker)


def interpreter(wildcards, threads):
    """Taking `threads` makes this a derived parameter, so a moved environment reruns nothing."""
    return sys.executable


def all_chunks(wildcards):
    return [job.output for job in experiment_jobs(wildcards).chunks.values()]


def earlier_chunks(wildcards):
    """Their dates do not matter: a chunk's name says all that it was made from."""
    return [
        ancient(job.output) for job in experiment_jobs(wildcards).chunks_before(wildcards.chunk)
    ]


def experiment_files(name):
    return [
        f"results/{study}/{model}/{name}"
        for study, experiments in PLAN.studies.items()
        for model in experiments
    ]


def figure_sets():
    """Each set of figures that some experiment has -> the folders of those experiments."""
    sets = {}
    for study, experiments in PLAN.studies.items():
        for model, experiment in experiments.items():
            sets.setdefault(tuple(experiment.figures), []).append(f"{study}/{model}/")
    return sets


def sample_folders():
    """Those of the experiments that are samples."""
    return figure_sets().get(("sensitivity",), [])


def plot_rule_name(figures):
    """plot_grid or plot_scenario, and what sets this one apart, as in plot_grid_with_claims."""
    if "sensitivity" in figures:
        return "plot_sample"
    if "trajectories" not in figures:
        extras = "_and_".join(name for name in figures if name != "phase")
        return f"plot_grid_with_{extras}" if extras else "plot_grid"
    words = ["plot_scenario"]
    if "control" in figures:
        words.append("with_feedback" if "policy" in figures else "with_control")
    if "densities" not in figures:
        words.append("no_densities")
    return "_".join(words)


def one_of(folders):
    """A constraint on {study} that looks ahead to {model}."""
    return "(?=" + "|".join(map(re.escape, folders)) + ")[^/]+"


def caption_name(figure, figures):
    """Of the file in report/. A panel by itself, such as phase_outcome, has that of `phase`."""
    return "fate" if figure == "phase" and "trajectories" in figures else figure.partition("_")[0]


def figure_files(stem, caption, labels):
    """A figure in every format. One of them goes into the report."""
    shown = report(
        f"{stem}.{REPORT_FORMAT}",
        caption=f"../report/{caption}.rst",
        category="{study}",
        labels=labels,
    )
    return [shown, *(f"{stem}.{suffix}" for suffix in PLAN.formats if suffix != REPORT_FORMAT)]


def all_outputs():
    """Every output of every job, so that a job runs again if any one of its files is missing."""
    files = [*rules.summarise.output, *rules.page.output, *experiment_files("pointing.json")]
    files += experiment_files("figures.json")
    files += [f"results/{study}/comparison.json" for study in PLAN.comparisons]
    stems = [f"results/{study}/comparison" for study in PLAN.comparisons]
    for study, experiments in PLAN.studies.items():
        for model, experiment in experiments.items():
            files += expand(rules.aggregate.output, study=study, model=model)
            files += [job.output for job in experiment.chunks.values()]
            stems += [f"results/{study}/{model}/{figure}" for figure in experiment.figures]
    files += [f"results/{folder}{name}" for folder in sample_folders() for name in SAMPLE_TABLES]
    return files + expand("{stem}.{suffix}", stem=stems, suffix=PLAN.formats)
