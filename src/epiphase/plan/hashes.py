"""What each kind of job depends on: everything, except what is listed here.

A job runs again when its hash changes. That hash covers every key of the study and of the model
file, every field of the Experiment and of its Model, and the code that the job imports
(`sources.py`). So to forget a new key or field here costs a needless rerun, never a stale result.

The places below are paths from an Experiment. `model.resolved` is the model file as it was
written, with the study's replacements. The other fields of `model` are what was parsed from it.
"""

import re
from decimal import Decimal

from epiphase.files.digest import digest
from epiphase.plan.facts import ORDER, FactPath, Facts, Places, facts_of
from epiphase.study.experiment import Experiment
from epiphase.study.schema import StudyFile

# These shape no chunk and no dataset.
NO_RESULT = Places(
    "model.document",  # file names and line numbers, for error messages
    "study.models",  # where the model was found; the model itself is hashed
    "study.by_model",  # this model's own replacements are in the model already
    "study.chunk_size",  # divides the work, and never changes a result
    "study.figures",  # this and the next go into the hash of the figures
    "study.densities",
    "study.heading",  # goes into the hash of the report
)

# Mappings whose order means nothing. In any other it counts: the order of the Wiener processes,
# for one, decides which random numbers each of them gets.
ANY_ORDER = Places(
    "study",
    "changes",
    "model.resolved",  # an order that matters shows in the parsed fields
    "model.parameters",
    "model.definitions",
    "model.initial",
    "model.claims",
)

# Formulas as they were typed. Jobs compute with the parsed formulas, which are hashed. A dataset
# keeps the text too, so there it counts, apart from the way in which a number is written.
WORDING = Places(
    "study.definitions",
    "study.initial",
    "model.resolved.definitions",
    "model.resolved.initial",
    "model.resolved.equations",
    "model.resolved.environment",
    "model.resolved.regimes.*.values",
    "model.resolved.regimes.*.switch",
    "model.resolved.jumps.*.rate",
    "model.resolved.jumps.*.marks",
    "model.resolved.flows.*.rate",
    "model.resolved.flows.*.noise",
    "model.resolved.control.levers",
    "model.resolved.control.cost",
    "model.resolved.control.terminal_cost",
    "model.resolved.claims.*.when",
    "model.resolved.claims.*.where",
    "model.resolved.claims.*.average",
    "model.resolved.claims.*.bound",
    "model.claims.*.text",
)

# No chunk depends on these.
_NO_CHUNK = WORDING | Places(
    # Read only when the chunks are put together.
    "model.claims",
    "model.resolved.claims",
    "study.printed",
    "model.description",
    "model.resolved.description",
    "study.description",
    "texts",  # a table's labels and notes
    f"axes.{ORDER}",  # chunks hold the cells in the order of the sorted axes
    # Hashed in the form in which a job meets them.
    "study.cells",  # the table's name; its numbers are in `changes`
    "study.sample",  # this and the next two: each chunk is hashed with its own cells
    "drawn",
    "sobol_changes",
    "study.parameters",  # in `model.parameters`
    "model.resolved.parameters",  # the same
    "model.definitions",  # expanded in every formula that uses them
)

NO_SIMULATION = _NO_CHUNK | Places("study.control", "model.control", "model.resolved.control")

# Only an adaptive study judges the sign of a growth rate while it simulates.
NO_SIMULATION_UNLESS_ADAPTIVE = Places("study.confidence")
_NO_PLAIN_SIMULATION = NO_SIMULATION | NO_SIMULATION_UNLESS_ADAPTIVE

# The control section has its own horizon and paths, and its steps are chosen for it.
NO_CONTROL = _NO_CHUNK | Places(
    "study.paths",
    "study.precision",
    "study.horizon",
    "study.dt",
    "study.moments",
    "study.sample_paths",
    "study.adaptive",
    "study.confidence",
)

_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?(?![\w.])")


class ExperimentHashes:
    """Hashes of the part of an experiment that each kind of job depends on."""

    def __init__(self, experiment: Experiment) -> None:
        facts = _meaning(facts_of(experiment, skipped=NO_RESULT))
        not_simulated = NO_SIMULATION if experiment.study.adaptive else _NO_PLAIN_SIMULATION
        self.simulation = _digest(_without_idle_parameters(_without(facts, not_simulated)))
        self.control = _digest(_without_idle_parameters(_without(facts, NO_CONTROL)))
        self.dataset = _digest(facts)


def config_hash(file: StudyFile) -> str:
    """Of the whole study file, which the summary records."""
    studies = {
        name: _digest(_meaning(facts_of({"study": study}, skipped=Places())))
        for name, study in file.studies.items()
    }
    return digest(studies, file.model_dump(mode="json", exclude={"studies"}))


def _meaning(facts: Facts) -> Facts:
    """Without the order of keys where that means nothing, and with 1.0 written as 1."""
    return {
        path: _NUMBER.sub(_shortest, text) if path in WORDING else text
        for path, text in facts.items()
        if not (path[-1:] == (ORDER,) and path in ANY_ORDER)
    }


def _shortest(number: re.Match[str]) -> str:
    return str(Decimal(number[0]).normalize())


def _without(facts: Facts, places: Places) -> Facts:
    return {path: text for path, text in facts.items() if path not in places}


def _without_idle_parameters(facts: Facts) -> Facts:
    """Leave out each parameter that no other fact names, as when only a cost or a claim uses it."""

    def is_parameter(path: FactPath) -> bool:
        return path[:-1] == ("model", "parameters")

    others = [" ".join([*path, text]) for path, text in facts.items() if not is_parameter(path)]
    named = set(re.findall(r"\w+", " ".join(others)))
    return {
        path: text for path, text in facts.items() if not is_parameter(path) or path[-1] in named
    }


def _digest(facts: Facts) -> str:
    return digest(sorted(facts.items()))
