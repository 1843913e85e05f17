"""When a condition on the state, such as (I > 0.1), leaves the theory of a small infection intact.

It does if the condition has one value all around the disease-free regime. The equation is then
smooth there. Nothing is derived about larger infections: a path may rest on a threshold and slide
along it, and no search for the roots of the drift would find that.
"""

from functools import lru_cache

import numpy as np

from epiphase.model import structure
from epiphase.model.core import Array, Mask, Model, Values, evaluate, total_size
from epiphase.model.printing import as_text
from epiphase.model.relaxation import at_state
from epiphase.model.switching import thresholds
from epiphase.theory.hosts import infected_rows, terms_of, without_infection

_RARE = 2.0**-330  # an infection, as in `linear`
_NEAR = 1e-9  # a move of one host, relative to the population


@lru_cache(maxsize=64)
def why_thresholds_obstruct(model: Model) -> str | None:
    """A reason, if the hosts may cross a threshold even without infection."""
    if not thresholds(model):
        return None
    samples = structure.sample_states(model, structure.generic_values(model))
    noises = [term for index in model.healthy for term in model.diffusion[index]]
    hosts_move = structure.depends_on_time(model) or any(
        without_infection(model, term) != 0 for term in noises
    )
    acting = [
        term
        for term in terms_of(model, model.healthy)
        if thresholds(model, [without_infection(model, term)])
    ]
    for part in thresholds(model, None if hosts_move else acting):
        if not structure.is_decided(part, samples, list(model.infected)):
            return f"none: {as_text(part)} may switch even without infection"
    return None


def is_clear_of_thresholds(model: Model, values: Values, states: Array, times: Array) -> Mask:
    """[cell]: whether no condition changes on a small move from states[compartment, cell, node]."""
    parts, clear = thresholds(model), np.ones(len(times), bool)
    if not parts:
        return clear
    spread = {name: column[:, None] for name, column in values.items()}
    there = evaluate(parts, at_state(model, spread, states, times))
    step = _NEAR * total_size(states)
    moves = [(row, np.full_like(step, _RARE)) for row in infected_rows(model)]
    moves += [(row, move) for row in model.healthy for move in (step, -_NEAR * states[row])]
    for row, move in moves:
        moved = states.copy()
        moved[row] += move
        clear &= (evaluate(parts, at_state(model, spread, moved, times)) == there).all(axis=(0, 2))
    return clear
