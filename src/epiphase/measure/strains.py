"""Which infected compartments belong together as one strain."""

from functools import lru_cache

import numpy as np

from epiphase.measure.kinds import diffusion_approximation
from epiphase.model import structure
from epiphase.model.core import Model, evaluate


@lru_cache(maxsize=64)
def find_strains(model: Model) -> list[list[int]]:
    """The infected compartments, in groups whose members feed each other while they are small."""
    drift = diffusion_approximation(model).without_delay.drift
    samples = structure.sample_states(model, structure.generic_values(model))
    rows = np.array([model.compartments.index(name) for name in model.infected])
    feeds = np.eye(len(rows), dtype=bool)
    for column, name in enumerate(model.infected):
        alone = (
            samples | dict.fromkeys(model.infected, np.zeros(1)) | {name: 1e-100 * samples[name]}
        )
        feeds[:, column] |= evaluate([drift[row] for row in rows], alone).any(axis=1)
    reach = np.linalg.matrix_power(feeds, len(rows))
    return [rows[group].tolist() for group in np.unique(reach & reach.T, axis=0)]
