"""Each key of both schemas, changed in turn, gives a new hash to exactly the jobs that it affects.

A new key fails the first test until it has a row in STUDY_KEYS or MODEL_KEYS.
"""

import copy
import dataclasses
import json
import typing
from functools import cache

import numpy as np
import pydantic
import pytest
import sympy as sp
from support import example

from epiphase.files.document import parse_document
from epiphase.model.core import NOISE, Model
from epiphase.model.schema import ModelFile
from epiphase.plan import cost, hashes
from epiphase.plan.facts import Places, facts_of
from epiphase.plan.planner import make_plan
from epiphase.study.experiment import Experiment
from epiphase.study.resolve import Resolver
from epiphase.study.schema import StudyFile, StudySection
from epiphase.study.source import merged

MODEL = {
    "name": "sirs",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 3, "gamma": 1, "sigma": 0.5, "price": 2, "limit": 1},
    "transmission": "beta",
    "definitions": {"contact": "S*I", "burden": "I"},
    "initial": {"S": 1, "I": 0.25, "R": 0},
    "flows": [
        {"from": "S", "to": "I", "rate": "beta*contact", "noise": {"A": "sigma*I", "B": "I/9"}},
        {"from": "I", "to": "R", "rate": "(gamma + u + v)*I"},
        {"from": "R", "to": "S", "rate": "2*R"},
    ],
    "control": {"levers": {"u": [0, 1], "v": [0, 2]}, "cost": "burden + price*(u^2 + v^2)"},
    "claims": {
        "dies": {"when": "R0 < edge", "where": {"edge": "limit"}, "predicts": "extinction"},
        "mean": {"when": "R0 > 1", "predicts": "time_average", "average": "I", "bound": 1},
    },
}
_SHARED = {"models": ["model.yaml"], "control": {"horizon": 2}}
STUDIES = {
    "scenario": {**_SHARED, "printed": {"x": {"value": "3.0", "formula": "R0"}}},
    "table": {**_SHARED, "cells": "cells.csv"},
    "grid": {**_SHARED, "grid": {"beta": {"from": 1, "to": 9, "points": 2}, "gamma": [1, 2]}},
}
RANGES = {"beta": {"from": 1, "to": 9}, "gamma": {"mean": 1, "sd": 0.1}, "sigma": {"share": 0.1}}
STUDIES["sample"] = {**_SHARED, "sample": {"points": 16, "ranges": RANGES}}
STUDIES["adaptive"] = STUDIES["grid"] | {"adaptive": {"levels": 1}}
TABLES = {"cells.csv": "beta,note\n1,a\n", "more.csv": "beta,note\n2,a\n"}
TABLES |= {"renamed.csv": TABLES["cells.csv"], "reworded.csv": "beta,note\n1,b\n"}

NOTHING = set()
FIGURES = {"plot"}
DATASETS = FIGURES | {"aggregate"}
CONTROL = DATASETS | {"control"}
SIMULATIONS = DATASETS | {"simulate"}
EVERYTHING = SIMULATIONS | CONTROL
REFINED = {"refine"}
LAST = {"summarise", "page"}

# A key, a new value for it, the jobs that get a new hash, and the study if not the scenario.
STUDY_KEYS = [
    ("paths", 7, SIMULATIONS),
    ("precision", 0.05, SIMULATIONS),
    ("horizon", 7, SIMULATIONS),
    ("dt", 0.01, SIMULATIONS),
    ("moments", [3], SIMULATIONS),
    ("sample_paths", 2, SIMULATIONS),
    ("seed", 1, EVERYTHING),
    ("extinction_level", 1e-4, EVERYTHING),
    ("noise", 2, EVERYTHING),
    ("confidence", 0.9, DATASETS, "grid"),
    ("confidence", 0.9, SIMULATIONS | REFINED, "adaptive"),
    ("description", "words", DATASETS),
    ("heading", "words", NOTHING),
    ("models", ["copy.yaml"], NOTHING),
    ("parameters", {"gamma": 2}, EVERYTHING),
    ("parameters", {"price": 3}, CONTROL),
    ("definitions", {"contact": "S*I/2"}, EVERYTHING),
    ("initial", {"I": 0.1}, EVERYTHING),
    ("by_model.sirs.parameters", {"gamma": 2}, EVERYTHING),
    ("by_model.sirs.definitions", {"contact": "S*I/2"}, EVERYTHING),
    ("by_model.sirs.initial", {"I": 0.1}, EVERYTHING),
    ("grid.beta.from", 2, EVERYTHING, "grid"),
    ("grid.beta.to", 8, EVERYTHING, "grid"),
    ("grid.beta.points", 3, EVERYTHING, "grid"),
    ("grid.beta.scale", "log", EVERYTHING | REFINED, "adaptive"),  # with the same two cells
    ("cells", "more.csv", EVERYTHING, "table"),
    ("cells", "renamed.csv", DATASETS, "table"),
    ("cells", "reworded.csv", DATASETS, "table"),
    ("sample.points", 32, EVERYTHING, "sample"),  # new chunks, after those that are kept
    ("sample.sobol", "derived", SIMULATIONS, "sample"),  # the last chunk is another
    ("sample.ranges.beta.from", 2, EVERYTHING, "sample"),
    ("sample.ranges.beta.to", 8, EVERYTHING, "sample"),
    ("sample.ranges.beta.scale", "log", EVERYTHING, "sample"),
    ("sample.ranges.beta.peak", 2, EVERYTHING, "sample"),
    ("sample.ranges.gamma.mean", 2, EVERYTHING, "sample"),
    ("sample.ranges.gamma.sd", 0.2, EVERYTHING, "sample"),
    ("sample.ranges.sigma.share", 0.2, EVERYTHING, "sample"),
    ("paths", 7, SIMULATIONS, "sample"),
    ("control.horizon", 3, CONTROL, "sample"),
    ("parameters", {"limit": 3}, DATASETS, "sample"),
    ("adaptive.levels", 2, SIMULATIONS | REFINED, "adaptive"),
    ("adaptive.doublings", 1, SIMULATIONS | REFINED, "adaptive"),
    ("control.horizon", 3, CONTROL),
    ("control.stochastic", True, CONTROL),
    ("control.method", "sweep", CONTROL),
    ("control.cross_check", True, CONTROL),
    ("control.tolerance", 1e-3, CONTROL),
    ("control.stochastic_tolerance", 1e-2, CONTROL),
    ("control.paths", 7, CONTROL),
    ("printed.x.value", "3.00", DATASETS),  # its digits say how closely it must agree
    ("printed.x.formula", "beta", DATASETS),
    ("printed.x.claim", "dies", DATASETS),
    ("printed.x.note", "words", DATASETS),
    ("chunk_size", 9, NOTHING, "grid"),
    ("chunk_size", 1, DATASETS, "grid"),  # the chunks have other names, but the same task
    ("densities", False, FIGURES),
    ("figures.width", 3, FIGURES),
    ("figures.height", 3, FIGURES),
    ("figures.dpi", 50, FIGURES),
    ("figures.font_size", 5, FIGURES),
    ("figures.labels", {"I": "ill"}, FIGURES),
    ("figures.panels", ["outcome"], FIGURES),
    ("figures.alone", ["outcome"], FIGURES),
]
FILE_KEYS = [row for row in STUDY_KEYS if row[0].startswith("figures.")]
FILE_KEYS += [("figures.formats", ["svg"], FIGURES)]
MODEL_KEYS = [
    ("name", "other", EVERYTHING),
    ("description", "words", DATASETS),
    ("compartments", ["I", "S", "R"], EVERYTHING),
    ("infected", ["I", "R"], EVERYTHING),
    ("transmission", "gamma", EVERYTHING),
    ("r0", "beta/gamma", EVERYTHING),
    ("interpretation", "stratonovich", EVERYTHING),
    ("parameters", MODEL["parameters"] | {"sigma": 0.6}, EVERYTHING),
    ("parameters", MODEL["parameters"] | {"price": 3}, CONTROL),
    ("parameters", MODEL["parameters"] | {"limit": 3}, DATASETS),
    ("definitions", {"contact": "S*I/2", "burden": "I"}, EVERYTHING),
    ("definitions", {"contact": "S*I", "burden": "2*I"}, CONTROL),
    ("initial", {"S": 1, "I": 0.5, "R": 0}, EVERYTHING),
    ("flows.2.from", "I", EVERYTHING),
    ("flows.2.to", None, EVERYTHING),
    ("flows.2.rate", "3*R", EVERYTHING),
    ("flows.2.rate", "R + R", DATASETS),  # a dataset keeps the formula as it was typed
    ("flows.1.rate", "(gamma + 2*u + v)*I", CONTROL),
    ("flows.0.noise", {"A": "sigma*I", "B": "I/8"}, EVERYTHING),
    ("flows.0.noise", {"B": "I/9", "A": "sigma*I"}, EVERYTHING),  # each gets the other's numbers
    ("control.levers", {"u": [0, 1], "v": [0, 3]}, CONTROL),
    ("control.levers", {"v": [0, 2], "u": [0, 1]}, CONTROL),
    ("control.cost", "I + u^2 + v^2", CONTROL),
    ("control.terminal_cost", "I", CONTROL),
    ("claims.dies.when", "R0 < 2*edge", DATASETS),
    ("claims.dies.predicts", "persistence", DATASETS),
    ("claims.dies.p", 3, DATASETS),
    ("claims.dies.where", {"edge": "2*limit"}, DATASETS),
    ("claims.dies.assumes", ["contact"], DATASETS),
    ("claims.dies.description", "words", DATASETS),
    ("claims.mean.average", "S", DATASETS),
    ("claims.mean.bound", 2, DATASETS),
]
# The keys that cannot go with the flows above, changed in a model of their own.
GROUPED = {
    "name": "grouped",
    "groups": ["a", "b"],
    "equations": "dS[i] = (I[i] - beta*S[i]*I[i]) dt\ndI[i] = (beta*S[i]*I[i] - (1 + u)*I[i]) dt",
    "infected": ["I"],
    "parameters": {"beta": 3},
    "initial": {"S": 1, "I": 0.25},
    "control": {"levers": {"u": [0, 1]}, "cost": "sum(j, I[j]) + u^2"},
}
GROUPED_KEYS = [
    ("groups", ["a", "b", "c"], EVERYTHING),
    ("equations", GROUPED["equations"].replace("(1 + u)", "(2 + u)"), EVERYTHING),
    ("equations", GROUPED["equations"].replace("beta*", "β "), DATASETS),
]
# The keys of the other kinds of noise.
NOISY = {
    "name": "noisy",
    "equations": "dS = (I - b*x*S*I) dt\ndI = (b*x*S*I - (1 + u)*I) dt + a*c*e*f*I dJ",
    "environment": "dx = (1 - x) dt + 0.1 dW",
    "regimes": {
        "dry": {"values": {"b": 2}, "switch": {"wet": 1}},
        "wet": {"values": {"b": 3}, "switch": {"dry": 1}},
    },
    "jumps": {
        "J": {
            "rate": 1,
            "compensated": True,
            "marks": {
                "a": {"uniform": [0, 1]},
                "c": {"normal": [0, 1]},
                "e": {"exponential": 1},
                "f": {"discrete": {"1": 1, "2": 1}},
            },
        }
    },
    "infected": ["I"],
    "initial": {"S": 1, "I": 0.25, "x": 1},
    "control": {"levers": {"u": [0, 1]}, "cost": "I + u^2"},
}
NOISY_KEYS = [
    ("environment", "dx = (2 - x) dt + 0.1 dW", EVERYTHING),
    ("environment", "dx = (-x + 1) dt + 0.1 dW", DATASETS),
    ("regimes.dry.values", {"b": 1}, EVERYTHING),
    ("regimes.dry.values", {"b": "1 + 1"}, DATASETS),
    ("regimes.dry.switch", {"wet": 2}, EVERYTHING),
    ("jumps.J.rate", 2, EVERYTHING),
    ("jumps.J.rate", "2/2", DATASETS),
    ("jumps.J.compensated", False, EVERYTHING),
    ("jumps.J.marks.a.uniform", [0, 2], EVERYTHING),
    ("jumps.J.marks.c.normal", [0, 2], EVERYTHING),
    ("jumps.J.marks.e.exponential", 2, EVERYTHING),
    ("jumps.J.marks.f.discrete", {"1": 1, "2": 3}, EVERYTHING),
]
HAS_ONE_VALUE = {"format_version"}


def sections_in(annotation, depth=0):
    """The sections inside an annotation, each with the number of lists and mappings around it."""
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        yield annotation, depth
    for argument in typing.get_args(annotation):
        yield from sections_in(argument, depth + (typing.get_origin(annotation) in (list, dict)))


def keys_of(schema):
    """Such as flows.*.rate."""
    for name, field in schema.model_fields.items():
        key, sections = field.alias or name, list(sections_in(field.annotation))
        if not sections:
            yield key
        for section, depth in sections:
            yield from (f"{key}{'.*' * depth}.{inner}" for inner in keys_of(section))


def test_every_key_of_both_schemas_is_changed_below():
    study_keys = [f"studies.s.{key}" for key, *_ in STUDY_KEYS] + [key for key, *_ in FILE_KEYS]
    model_keys = [key for key, *_ in MODEL_KEYS + GROUPED_KEYS + NOISY_KEYS]
    for schema, changed in ((StudyFile, study_keys), (ModelFile, model_keys)):
        keys = set(keys_of(schema)) - HAS_ONE_VALUE
        assert len(keys) > 20
        paths = [tuple(key.split(".")) for key in changed]
        assert [key for key in keys if not any(path in Places(key) for path in paths)] == []


def changed(data, key, value):
    data = inner = copy.deepcopy(data)
    *above, last = key.split(".")
    for step in above:
        inner = inner[int(step)] if isinstance(inner, list) else inner.setdefault(step, {})
    inner[last] = value
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, text in (TABLES | {"copy.yaml": json.dumps(MODEL)}).items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def reruns(folder):
    """The kinds of job whose hash differs from that in the unchanged study."""

    @cache
    def tasks(file, model):
        (folder / "model.yaml").write_text(model)
        plan = make_plan(merged([parse_document(file, str(folder / "study.yaml"))]), None)
        return {job.kind: job.task for job in plan.jobs()}

    def compare(before, file=None, model=MODEL, model_before=MODEL):
        old = tasks(json.dumps(before), json.dumps(model_before))
        new = tasks(json.dumps(file or before), json.dumps(model))
        return {kind for kind in old if old[kind] != new[kind]}

    # The estimates of cost take most of the time of planning, and only divide the work.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost, "cell_seconds", lambda experiment: np.full(experiment.count, 0.01))
        patch.setattr(cost, "control_load", lambda e: cost.ControlLoad(cost.cell_seconds(e), 1, 1))
        yield compare


def file_of(study="scenario"):
    return {"studies": {"s": STUDIES[study]}}


@pytest.mark.parametrize("row", STUDY_KEYS, ids=lambda row: row[0])
def test_a_key_of_a_study(row, reruns):
    key, value, expected, *study = row
    before = file_of(*study)
    # The summary records the whole study file.
    assert reruns(before, changed(before, f"studies.s.{key}", value)) == expected | LAST


@pytest.mark.parametrize(("key", "value", "expected"), FILE_KEYS)
def test_a_key_of_the_whole_study_file(key, value, expected, reruns):
    assert reruns(file_of(), changed(file_of(), key, value)) == expected | LAST


@pytest.mark.parametrize(("key", "value", "expected"), MODEL_KEYS)
def test_a_key_of_a_model(key, value, expected, reruns):
    assert reruns(file_of(), model=changed(MODEL, key, value)) == expected | LAST


@pytest.mark.parametrize(("key", "value", "expected"), GROUPED_KEYS)
def test_a_key_of_a_model_with_equations(key, value, expected, reruns):
    after = changed(GROUPED, key, value)
    assert reruns(file_of(), model=after, model_before=GROUPED) == expected | LAST


@pytest.mark.parametrize(("key", "value", "expected"), NOISY_KEYS)
def test_a_key_of_another_kind_of_noise(key, value, expected, reruns):
    after = changed(NOISY, key, value)
    assert reruns(file_of(), model=after, model_before=NOISY) == expected | LAST


def test_the_order_of_keys_and_the_form_of_numbers_rerun_nothing(reruns):
    def rewritten(item, key=None):
        if isinstance(item, dict):
            keys = item if key in ("noise", "levers", "grid") else reversed(item)
            return {name: rewritten(item[name], name) for name in keys}
        if isinstance(item, list):
            return list(map(rewritten, item))
        return float(item) if isinstance(item, int) else item

    before = changed(file_of("adaptive"), "studies.s.initial", {"S": 1, "R": 0})
    model = changed(rewritten(MODEL), "flows.2.rate", "2.0*R")
    assert reruns(before, rewritten(before), model) == NOTHING


def test_the_order_of_axes_simulates_nothing(reruns):
    swapped = dict(reversed(STUDIES["grid"]["grid"].items()))
    after = changed(file_of("adaptive"), "studies.s.grid", swapped)
    assert reruns(file_of("adaptive"), after) == DATASETS | LAST


def test_the_order_of_studies_remakes_only_the_summary_and_the_page(reruns):
    files = ({"studies": dict.fromkeys(order, STUDIES["scenario"])} for order in ("abc", "bac"))
    assert reruns(*files) == LAST


def test_a_comparison_follows_each_of_its_datasets(reruns):
    before = {
        "studies": {"s": {"models": ["model.yaml", "sirs_vaccination"], "grid": {"noise": 1}}}
    }
    assert "compare" in reruns(before, model=changed(MODEL, "flows.2.rate", "3*R"))


def test_a_field_that_is_added_to_the_model_is_hashed_with_its_parameters():
    @dataclasses.dataclass(frozen=True)
    class Jump:
        rate: sp.Expr

    @dataclasses.dataclass(frozen=True)
    class Delay:
        rate: sp.Expr

    @dataclasses.dataclass(frozen=True, eq=False)
    class Extended(Model):
        added: tuple = ()

    def simulation_hash(term, **parameters):
        model = example("sis", **parameters)
        fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
        model, study = Extended(**fields, added=(term,)), StudySection(models=["sis"])
        experiment = Experiment("s", study, model, {}, {NOISE.name: np.ones(1)})
        return hashes.ExperimentHashes(experiment).simulation

    c = sp.Symbol("c")  # otherwise only in the cost of control
    found = [simulation_hash(term) for term in (Jump(c), Jump(2 * c), Delay(c))]
    assert len({*found, simulation_hash(Jump(c), c=5)}) == 4
    assert simulation_hash(Jump(c)) == found[0]
    with pytest.raises(TypeError, match=r"model\.added\.0 is a function"):
        simulation_hash(lambda: 0)


def test_every_place_on_the_lists_exists(folder):
    paths = []
    for model, study in ((MODEL, "grid"), (GROUPED, "scenario"), (NOISY, "scenario")):
        (folder / "model.yaml").write_text(json.dumps(model))
        resolver = Resolver(parse_document(json.dumps(file_of(study)), str(folder / "study.yaml")))
        (experiment,) = resolver.experiments("s", StudySection.model_validate(STUDIES[study]))
        paths += facts_of(experiment, skipped=Places("model.document.*"))
    lists = [value for value in vars(hashes).values() if isinstance(value, Places)]
    patterns = {pattern for places in lists for pattern in places.patterns}
    assert len(patterns) > 20
    assert [
        pattern for pattern in patterns if not any(map(Places(pattern).__contains__, paths))
    ] == []
