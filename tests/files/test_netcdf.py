"""The quick writer and reader do what xarray does."""

import h5py
import numpy as np
import pytest
import xarray as xr

from epiphase.errors import InputError
from epiphase.files.netcdf import read_whole
from epiphase.files.results import open_own_dataset, write_dataset

PLAIN = xr.Dataset(
    {
        "rate_0.5": (("R0", "name"), [[1.5, np.nan], [-np.inf, 0]], {"x": "S", "y": "λ"}),
        "transposed": (("name", "R0"), [[1, 2], [3, 4]]),
        "holds": ("R0", [True, False]),
        "outcome": ("name", ["extinct", "λ > 0"]),
        "without_coordinate": (("sample", "one"), np.ones((3, 1), np.float32)),
        "failure": "",
        "step_ok": True,
        "paths": 300,
        "dt": 0.1,
    },
    coords={"R0": [0.5, 2], "name": ["S", "I"]},
    attrs={"model": '{"β": 1}', "blank": "", "z_score": 1.96, "cells": 4, "list": [1, 2]},
)
UNUSUAL = [
    PLAIN.assign(empty=(("R0", "none"), np.zeros((2, 0)))),
    PLAIN.assign_coords(label=("R0", ["low", "high"])),
    PLAIN.assign(level=((), 1.0, {"confidence": 0.5})),
]


@pytest.mark.parametrize("dataset", [PLAIN, *UNUSUAL])
def test_both_readers_give_back_what_was_written(dataset, tmp_path):
    write_dataset(tmp_path / "dataset.nc", dataset)
    with (tmp_path / "dataset.nc").open("rb") as stream:
        quickly = read_whole(stream)
    for found in (quickly, xr.load_dataset(tmp_path / "dataset.nc")):
        xr.testing.assert_identical(found, dataset)
        assert all(found[name].dtype.kind == dataset[name].dtype.kind for name in dataset.variables)
        assert list(found.data_vars) == list(dataset.data_vars)


def layout(path):
    """All that HDF5 holds of each variable. Dimensions may be numbered in any order."""

    def attribute(item, name):
        stored = item.attrs.get_id(name)
        is_a_link = name.endswith("_LIST") or name.startswith("_Netcdf4")
        return stored.dtype, stored.shape, None if is_a_link else str(item.attrs[name])

    with h5py.File(path) as file:
        return {name: attribute(file, name) for name in file.attrs}, {
            name: (
                (item.dtype, item.dtype.metadata, item.shape, item.chunks, str(item.fillvalue)),
                [scale.name for axis in item.dims for scale in axis.values()],
                {key: attribute(item, key) for key in item.attrs},
            )
            for name, item in file.items()
        }


def test_a_plain_file_is_laid_out_as_xarray_would(tmp_path):
    write_dataset(tmp_path / "ours.nc", PLAIN)
    PLAIN.to_netcdf(tmp_path / "xarrays.nc", engine="h5netcdf")
    assert layout(tmp_path / "ours.nc") == layout(tmp_path / "xarrays.nc")


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "dataset.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    with pytest.raises(InputError, match="is damaged"), open_own_dataset(tmp_path / "dataset.nc"):
        pass
