"""Working out a plan: each job's task file, its hash and its resources."""

import json
import math
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import sympy as sp

from epiphase import __version__
from epiphase.errors import InputError
from epiphase.files.arrays import write_arrays
from epiphase.files.atomic import write_text
from epiphase.files.digest import bytes_digest, code_digest, digest
from epiphase.files.document import Document
from epiphase.files.schema import validate
from epiphase.model.core import Flow
from epiphase.model.structure import depends_on_time
from epiphase.plan import cost
from epiphase.plan.records import ExperimentJobs, Job, Plan
from epiphase.study.experiment import Experiment
from epiphase.study.resolve import Resolver
from epiphase.study.schema import StudyFile, StudySection

_LIBRARIES = ("snakemake", "numpy", "scipy", "numba", "sympy", "casadi", "xarray", "matplotlib")
_SIMULATION = ("model", "engine", "measure", "compute/simulation.py", "study/adaptive.py")
_CONTROL = ("model", "engine", "measure", "control", "compute")
_AGGREGATION = ("model", "theory", "study", "aggregate", "files")


def make_plan(document: Document, folder: Path | None) -> Plan:
    """Check all studies, then write their tasks into `folder` if there is one."""
    planner = _Planner(document)
    plan = planner.plan()
    if folder is None:
        return plan
    for name, content in planner.files.items():
        if name.endswith(".npz"):
            write_arrays(folder / name, content)
        else:
            write_text(folder / name, json.dumps(content))
    return plan


class _Planner:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.file = validate(StudyFile, document)
        self.files: dict[str, Any] = {}

    def plan(self) -> Plan:
        resolver, studies, comparisons = Resolver(self.document), {}, {}
        resolver.check_names(list(self.file.studies))
        for name, study in self.file.studies.items():
            studies[name] = works = {
                u.model.name: self.work(u) for u in resolver.experiments(name, study)
            }
            if len(works) > 1 and study.grid:
                task = self.task(
                    {"style": self.style(study), "models": list(works)}, code_digest("report")
                )
                plots = [work.plot for work in works.values()]
                comparisons[name] = Job(task, sum(p.seconds for p in plots), 2 * plots[0].megabytes)
        provenance = {
            "format_version": self.file.format_version,
            "versions": {"epiphase": __version__, "python": platform.python_version()}
            | {name: version(name) for name in _LIBRARIES},
            "config": self.file.model_dump(mode="json", by_alias=True, exclude_none=True),
        }
        experiments = [[study, model] for study, works in studies.items() for model in works]
        summary = self.task(
            {"provenance": provenance, "experiments": experiments},
            code_digest("aggregate/summary.py", "files"),
        )
        return Plan(
            studies=studies,
            comparisons=comparisons,
            summary=Job(summary, cost.START_SECONDS, 500),
            formats=list(dict.fromkeys(self.file.figures.formats)),
            provenance=provenance,
            reads={
                str(path.absolute()): bytes_digest(path.read_bytes()) for path in resolver.files
            },
            writes=list(self.files),
            notes=list(dict.fromkeys([*self.document.notes, *resolver.notes])),
        )

    def task(self, content: dict[str, Any], code: str, essence: Any = None) -> str:
        """Keep a task under the hash of its `essence`: by default all of it."""
        name = digest(content if essence is None else essence, code)
        self.files[f"{name}.json"] = content
        return name

    def style(self, study: StudySection) -> dict[str, Any]:
        shared, own = self.file.figures, study.figures
        style = shared.model_dump(exclude_none=True) | own.model_dump(exclude_none=True)
        return style | {"labels": shared.labels | own.labels}

    def work(self, experiment: Experiment) -> ExperimentJobs:
        study, content = experiment.study, experiment.to_task()
        try:
            seconds = cost.cell_seconds(experiment)
        except InputError as error:
            raise self.document.error(error.cause, "studies", experiment.name) from None
        self.files[content["cells"]] = experiment.changes
        task = self.task(content, code_digest(*_SIMULATION), _simulated(experiment, content))
        chunks = {
            f"{task}-{a}-{b}": cost.simulation_job(experiment, task, seconds[a:b].sum(), b - a)
            for a, b in cost.divide(seconds, study.chunk_size)
        }
        rounds: list[dict[str, Job]] = []
        for level in range(1, study.adaptive.levels + 1 if study.adaptive else 0):
            # About a surface's worth of cells: the boundary has one dimension fewer than the grid.
            cells = math.ceil(
                6
                * (experiment.count ** (1 / len(experiment.axes)) * 2**level)
                ** (len(experiment.axes) - 1)
            )
            parts = min(len(cost.divide(seconds.mean().repeat(cells), study.chunk_size)), 100)
            again = {**content, "chunks": [name for jobs in (chunks, *rounds) for name in jobs]}
            name = self.task(again, code_digest("theory", "study/grid.py"), [task, again["chunks"]])
            job = cost.simulation_job(
                experiment, name, seconds.mean() * cells / parts, math.ceil(cells / parts)
            )
            rounds.append({f"{name}-round{level}-{part}-{parts}": job for part in range(parts)})
        control = {}
        if study.control:
            task = self.task(content, code_digest(*_CONTROL), _controlled(experiment, content))
            load = cost.control_load(experiment)
            for a, b in cost.divide(load.cell_seconds, study.chunk_size):
                control[f"{task}-control-{a}-{b}"] = cost.control_job(task, load, slice(a, b))
        refined = [name for jobs in rounds for name in jobs]
        whole = {**content, "chunks": list(chunks), "refined": refined, "control": list(control)}
        simple = len(experiment.model.infected) <= 1 and not depends_on_time(experiment.model)
        task = self.task(whole, code_digest(*_AGGREGATION) + __version__)
        aggregate = cost.whole_job(experiment, task, 1e-4 if simple else 1e-2)
        task = self.task(
            {"style": self.style(study), "figures": _figures(experiment)}, code_digest("report")
        )
        plot = cost.whole_job(experiment, task, 2e-5 + len(_figures(experiment)) / experiment.count)
        return ExperimentJobs(
            chunks, rounds, control, aggregate, plot, _figures(experiment), experiment.count
        )


def _dynamics(
    experiment: Experiment, content: dict[str, Any], flows: tuple[Flow, ...], *more: sp.Expr
) -> list[Any]:
    """The equation and the cells, whatever the wording of the model file."""
    model = experiment.model
    terms = [*(term for flow in flows for term in (flow.rate, *flow.noise.values())), *more]
    terms += [model.initial[name] for name in model.compartments]
    used = {str(item) for term in terms for item in term.free_symbols}
    return [
        [model.compartments, model.infected, [(f.source, f.target, list(f.noise)) for f in flows]],
        [sp.srepr(term) for term in terms],
        {
            name: x
            for name, x in model.parameters.items()
            if name in used and name not in experiment.changes
        },
        [
            content["cells"],
            bool(experiment.axes),
            experiment.study.seed,
            experiment.study.extinction_level,
        ],
    ]


def _simulated(experiment: Experiment, content: dict[str, Any]) -> list[Any]:
    study = experiment.study
    adaptive = study.adaptive and [
        study.adaptive.model_dump(),
        study.confidence,
        sorted(content["axes"]),
    ]
    run = [
        study.paths,
        study.horizon,
        study.dt,
        experiment.orders,
        not experiment.axes and study.sample_paths,
    ]
    return [*_dynamics(experiment, content, experiment.model.flows), run, adaptive]


def _controlled(experiment: Experiment, content: dict[str, Any]) -> list[Any]:
    control = experiment.model.control
    assert control
    bounds = [end for pair in control.levers.values() for end in pair]
    problem = _dynamics(
        experiment, content, control.flows, control.cost, control.terminal_cost, *bounds
    )
    return [*problem, list(control.levers), content["study"]["control"]]


def _figures(experiment: Experiment) -> list[str]:
    scenario, control = not experiment.axes, experiment.study.control
    wanted = {
        "phase": True,
        "claims": not scenario and experiment.model.claims,
        "trajectories": scenario,
        "densities": scenario and experiment.study.densities,
        "control": scenario and control,
        "policy": scenario and control and control.stochastic,
        "costs": not scenario and control,
    }
    return [name for name, yes in wanted.items() if yes]
