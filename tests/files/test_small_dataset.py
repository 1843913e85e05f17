"""The quick reader gives what xarray gives."""

import numpy as np
import pytest
import xarray as xr

from epiphase.errors import InputError
from epiphase.files.results import open_own_dataset, write_dataset
from epiphase.files.small_dataset import read_whole


def test_every_kind_of_variable_and_attribute(tmp_path):
    dataset = xr.Dataset(
        {
            "rate": (("R0", "name"), [[1.5, np.nan], [-np.inf, 0]], {"x": "S", "level": 0.5}),
            "transposed": (("name", "R0"), [[1, 2], [3, 4]]),
            "holds": ("R0", [True, False]),
            "outcome": ("name", ["extinct", "λ > 0"]),
            "without_coordinate": (("sample", "one"), [[1.0], [2.0], [3.0]]),
            "empty": (("R0", "none"), np.zeros((2, 0))),
            "failure": "",
            "step_ok": True,
            "paths": 300,
        },
        coords={"R0": [0.5, 2], "name": ["S", "I"], "label": ("R0", ["low", "high"])},
        attrs={"model": '{"β": 1}', "blank": "", "z_score": 1.96, "cells": 4, "list": [1, 2]},
    )
    write_dataset(tmp_path / "dataset.nc", dataset)
    with (tmp_path / "dataset.nc").open("rb") as stream:
        found = read_whole(stream)
    xr.testing.assert_identical(found, xr.load_dataset(tmp_path / "dataset.nc"))
    assert all(found[name].dtype.kind == dataset[name].dtype.kind for name in dataset.variables)
    assert list(found.data_vars) == list(dataset.data_vars)


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "dataset.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    with pytest.raises(InputError, match="is damaged"), open_own_dataset(tmp_path / "dataset.nc"):
        pass
