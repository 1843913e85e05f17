"""Working out a plan: the jobs of each study, with their task files, hashes and resources."""

import json
import math
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.arrays import write_arrays
from epiphase.files.atomic import write_text
from epiphase.files.digest import bytes_digest, digest
from epiphase.files.document import Document
from epiphase.files.schema import validate
from epiphase.model.core import Array, take
from epiphase.plan import cost, sample_chunks
from epiphase.plan.code_cache import code_of_jobs
from epiphase.plan.hashes import ExperimentHashes, config_hash
from epiphase.plan.records import PAGE, RESULTS, ExperimentJobs, Job, Plan, Resources
from epiphase.study.experiment import Experiment
from epiphase.study.resolve import Resolver
from epiphase.study.schema import StudyFile, StudySection

_MOST_JOBS_IN_A_ROUND = 100


def make_plan(document: Document, folder: Path | None) -> Plan:
    """Check all studies, then write their tasks into `folder` if there is one."""
    file, resolver, tasks = validate(StudyFile, document), Resolver(document), _TaskFiles()
    resolver.check_names(list(file.studies))
    studies, comparisons = {}, {}
    for name, study in file.studies.items():
        style = _style(file, study)
        studies[name] = {
            experiment.model.name: _ExperimentPlanner(experiment, document, tasks).jobs(style)
            for experiment in resolver.experiments(name, study)
        }
        if len(studies[name]) > 1 and study.grid:
            comparisons[name] = _comparison_job(name, studies[name], style, tasks)
    config = file.model_dump(mode="json", by_alias=True, exclude_none=True)
    summary = _summary_job(file, config, studies, list(comparisons), tasks)
    page = _page_job(file, studies, comparisons, summary, tasks)
    if folder is not None:
        tasks.write(folder)
    return Plan(
        studies=studies,
        comparisons=comparisons,
        summary=summary,
        page=page,
        formats=list(dict.fromkeys(file.figures.formats)),
        config=config,
        reads={str(path): bytes_digest(path.read_bytes()) for path in resolver.files},
        libraries={n: v for code in code_of_jobs().values() for n, v in code.libraries.items()},
        writes=[*tasks.tasks, *tasks.cells],
        notes=list(dict.fromkeys([*document.notes, *resolver.notes, *tasks.notes])),
    )


class _TaskFiles:
    """The files that tell jobs what to do. None is written until every study has been checked."""

    def __init__(self) -> None:
        self.tasks: dict[str, dict[str, Any]] = {}
        self.cells: dict[str, dict[str, Array]] = {}
        self.notes: list[str] = []

    def add(self, kind: str, task: dict[str, Any], depends_on: Any) -> str:
        """Keep a task under the hash of what it `depends_on` and of its code; return that hash."""
        name = digest(kind, depends_on, code_of_jobs()[kind].digest)
        self.tasks[f"{name}.json"] = task
        return name

    def write(self, folder: Path) -> None:
        for name, task in self.tasks.items():
            write_text(folder / name, json.dumps(task))
        for name, columns in self.cells.items():
            write_arrays(folder / name, columns)


class _ExperimentPlanner:
    """The jobs of one model in one study. A job's hash includes those of the jobs before it."""

    def __init__(self, experiment: Experiment, document: Document, tasks: _TaskFiles) -> None:
        try:
            self.cell_seconds = cost.cell_seconds(experiment)
        except InputError as error:
            raise document.error(error.cause, "studies", experiment.name) from None
        self.experiment, self.tasks = experiment, tasks
        self.folder = RESULTS / experiment.name / experiment.model.name
        self.hashes = ExperimentHashes(experiment)
        self.task = experiment.to_task()
        tasks.cells |= experiment.cell_files()

    def jobs(self, style: dict[str, Any]) -> ExperimentJobs:
        simulate = self.simulation_jobs()
        refine = self.adaptive_rounds(list(simulate))
        control = self.control_jobs()
        refined = [name for jobs in refine for name in jobs]
        sobol = self.sobol_jobs(simulate)
        aggregate = self.aggregate_job(list(simulate), refined, list(control), list(sobol))
        figures = _figures(self.experiment, style.get("alone", []))
        plot = self.plot_job(aggregate, figures, style)
        return ExperimentJobs(
            simulate | sobol, refine, control, aggregate, plot, figures, self.experiment.count
        )

    def simulation_jobs(self) -> dict[str, Job]:
        """One for each run of cells. Its chunk is named HASH-START-STOP."""
        if self.experiment.drawn:
            return self.sample_jobs("simulate", self.experiment, 1)
        task, jobs = self.tasks.add("simulate", self.task, self.hashes.simulation), {}
        for cells in cost.divide(self.cell_seconds, self.experiment.study.chunk_size):
            seconds, count = self.cell_seconds[cells].sum(), cells.stop - cells.start
            resources = cost.simulation_resources(self.experiment, seconds, count)
            name = f"{task}-{cells.start}-{cells.stop}"
            jobs[name] = Job("simulate", task, self.chunk_file(name), resources)
        return jobs

    def sobol_jobs(self, own_jobs: dict[str, Job]) -> dict[str, Job]:
        """Those that simulate the further cells of a sample, with a note on what they cost."""
        experiment, section = self.experiment, self.experiment.study.sample
        if not section or section.sobol == "none":
            return {}
        further = experiment.table_of(experiment.sobol_changes)
        per_point = len(experiment.drawn) + 1
        jobs = self.sample_jobs("simulate", further, per_point) if section.sobol == "all" else {}
        seconds = [sum(job.resources.seconds for job in x.values()) for x in (own_jobs, jobs)]
        self.tasks.notes.append(sample_chunks.cost_note(experiment, further, *seconds))
        return jobs

    def sample_jobs(self, kind: str, cells: Experiment, per_point: int) -> dict[str, Job]:
        """Each has a task of its own, with a small table of cells; see `sample_chunks.py`."""
        hashes, jobs = ExperimentHashes(cells.table_of(take(cells.changes, slice(0)))), {}
        for part, resources in sample_chunks.parts(kind, cells, per_point):
            content = part.to_task()
            shared = hashes.control if kind == "control" else hashes.simulation
            task = self.tasks.add(kind, content, [shared, content["cells"]])
            self.tasks.cells |= part.cell_files()
            name = f"{task}{'-control' * (kind == 'control')}-0-{part.count}"
            jobs[name] = Job(kind, task, self.chunk_file(name), resources)
        return jobs

    def adaptive_rounds(self, grid_chunks: list[str]) -> list[dict[str, Job]]:
        """Each round reads the chunks of the grid, and those of all the rounds before it."""
        adaptive, earlier, rounds = self.experiment.study.adaptive, grid_chunks, []
        for level in range(1, adaptive.levels + 1) if adaptive else ():
            rounds.append(self.refinement_jobs(level, earlier))
            earlier = [*earlier, *rounds[-1]]
        return rounds

    def refinement_jobs(self, level: int, earlier: list[str]) -> dict[str, Job]:
        """The jobs of one round. Their chunks are named HASH-roundLEVEL-PART-PARTS.

        Which cells a round adds is known only once the earlier ones have run. So their number is
        guessed here, and each job will take every PARTS-th of them.
        """
        content = self.task | {"chunks": earlier}
        task = self.tasks.add("refine", content, [self.hashes.simulation, earlier])
        seconds = self.cell_seconds.mean().repeat(cost.refined_cells(self.experiment, level))
        wanted = len(cost.divide(seconds, self.experiment.study.chunk_size))
        parts = min(wanted, _MOST_JOBS_IN_A_ROUND)
        resources = cost.simulation_resources(
            self.experiment, seconds.sum() / parts, math.ceil(len(seconds) / parts)
        )
        names = [f"{task}-round{level}-{part}-{parts}" for part in range(parts)]
        return {name: Job("refine", task, self.chunk_file(name), resources) for name in names}

    def control_jobs(self) -> dict[str, Job]:
        """One for each run of cells. Its chunk is named HASH-control-START-STOP."""
        if not self.experiment.study.control:
            return {}
        if self.experiment.drawn:
            return self.sample_jobs("control", self.experiment, 1)
        task, jobs = self.tasks.add("control", self.task, self.hashes.control), {}
        load = cost.control_load(self.experiment)
        for cells in cost.divide(load.cell_seconds, self.experiment.study.chunk_size):
            name = f"{task}-control-{cells.start}-{cells.stop}"
            resources = cost.control_resources(load, cells)
            jobs[name] = Job("control", task, self.chunk_file(name), resources)
        return jobs

    def aggregate_job(
        self, simulated: list[str], refined: list[str], control: list[str], sobol: list[str]
    ) -> Job:
        chunks = {"chunks": simulated, "refined": refined, "control": control, "further": sobol}
        task = self.tasks.add("aggregate", self.task | chunks, [self.hashes.dataset, chunks])
        output = str(self.folder / "dataset.nc")
        resources = cost.aggregate_resources(self.experiment)
        if self.experiment.drawn:
            resources = sample_chunks.with_sensitivity(resources, self.experiment)
        return Job("aggregate", task, output, resources)

    def plot_job(self, aggregate: Job, figures: list[str], style: dict[str, Any]) -> Job:
        content = {"style": style, "figures": figures}
        task = self.tasks.add("plot", content, [content, aggregate.task])
        output = str(self.folder / f"{figures[0]}.{style['formats'][0]}")
        return Job("plot", task, output, cost.plot_resources(self.experiment, len(figures)))

    def chunk_file(self, name: str) -> str:
        return str(self.folder / "chunks" / f"{name}.npz")


def _comparison_job(
    study: str, experiments: dict[str, ExperimentJobs], style: dict[str, Any], tasks: _TaskFiles
) -> Job:
    content = {"style": style, "models": list(experiments)}
    datasets = [experiment.aggregate.task for experiment in experiments.values()]
    plots = [experiment.plot.resources for experiment in experiments.values()]
    return Job(
        "compare",
        tasks.add("compare", content, [content, datasets]),
        str(RESULTS / study / f"comparison.{style['formats'][0]}"),
        Resources(sum(plot.seconds for plot in plots), 2 * plots[0].megabytes),
    )


def _summary_job(
    file: StudyFile,
    config: dict[str, Any],
    studies: dict[str, dict[str, ExperimentJobs]],
    compared: list[str],
    tasks: _TaskFiles,
) -> Job:
    experiments = [[study, model] for study, models in studies.items() for model in models]
    datasets = [studies[study][model].aggregate.task for study, model in experiments]
    content = {"config": config, "experiments": experiments, "compared": compared}
    return Job(
        "summarise",
        tasks.add("summarise", content, [config_hash(file), datasets]),
        str(RESULTS / "summary" / "provenance.json"),
        Resources(cost.START_SECONDS, 500),
    )


def _page_job(
    file: StudyFile,
    studies: dict[str, dict[str, ExperimentJobs]],
    comparisons: dict[str, Job],
    summary: Job,
    tasks: _TaskFiles,
) -> Job:
    """The one job for which the order of the studies counts."""
    shown = [
        {
            "name": name,
            "heading": study.heading,
            "labels": _style(file, study)["labels"],
            "models": {model: jobs.figures for model, jobs in studies[name].items()},
            "has_comparison": name in comparisons,
        }
        for name, study in file.studies.items()
    ]
    content = {"studies": shown, "formats": list(dict.fromkeys(file.figures.formats))}
    plots = [jobs.plot for experiments in studies.values() for jobs in experiments.values()]
    before = [job.task for job in (*plots, *comparisons.values(), summary)]
    resources = Resources(0.5 + 0.02 * len(plots), 300 + 10 * len(plots))
    return Job("page", tasks.add("page", content, [content, before]), str(PAGE), resources)


def _style(file: StudyFile, study: StudySection) -> dict[str, Any]:
    """A study's own settings for figures, over those of the whole file."""
    shared, own = file.figures, study.figures
    style = shared.model_dump(exclude_none=True) | own.model_dump(exclude_none=True)
    return style | {"labels": shared.labels | own.labels}


def _figures(experiment: Experiment, alone: list[str]) -> list[str]:
    if experiment.drawn:
        return ["sensitivity"]
    scenario, control = not experiment.axes, experiment.study.control
    wanted = {
        "phase": True,
        "claims": not scenario and experiment.model.claims,
        "trajectories": scenario,
        "densities": scenario and experiment.study.densities,
        "control": scenario and control,
        "policy": scenario and control and control.stochastic,
        "costs": not scenario and control,
        **{f"phase_{panel}": not scenario for panel in sorted(alone)},
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]
