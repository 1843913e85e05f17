"""The totals that some changes of the state leave as they are."""

import numpy as np

from epiphase.model.values import Array

_NONE = 1e-12  # a singular value that counts as zero


def unchanged_totals(changes: Array) -> Array:
    """[cell, compartment, total]: orthonormal weights w with w . change = 0, padded with zeros.

    They span the left null space of changes[cell, compartment, sample]. Its rows must be scaled
    to a size of about 1, and there must be at least as many samples as compartments.
    """
    weights, singular_values, _ = np.linalg.svd(changes, full_matrices=False)
    return weights * (singular_values < _NONE)[:, None, :]
