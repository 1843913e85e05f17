import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import xarray as xr
from support import command

from epiphase.errors import InputError
from epiphase.files.results import write_dataset, write_tables

PROGRAM = """
from epiphase.files.compiled import load_compiled
source = "from numba import njit\\n@njit('f8(f8)', cache=True)\\ndef f(x):\\n    return 2 * x"
f = load_compiled(source).f
print(f(2.0), len(f.stats.cache_hits))
"""


def test_the_kernel_cache_survives_races_damage_other_cpus_and_no_permission(tmp_path):
    def load(cache=tmp_path / "cache", **env):
        return command(
            sys.executable,
            "-c",
            PROGRAM,
            folder=tmp_path,
            env={"EPIPHASE_CACHE": str(cache), **env},
        ).split()

    with ThreadPoolExecutor(2) as pool:
        assert [out[0] for out in pool.map(lambda _: load(), range(2))] == ["4.0", "4.0"]
    assert load() == ["4.0", "1"]
    (entry,) = (tmp_path / "cache").iterdir()
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 0xFF
    entry.write_bytes(data)
    assert load() == ["4.0", "0"]
    assert load() == ["4.0", "1"]
    assert load(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == ["4.0", "0"]
    assert load(entry / "under a file") == ["4.0", "0"]  # not even root can write there


def test_a_full_disk_leaves_the_old_file_and_a_clear_error(tmp_path, monkeypatch):
    path = tmp_path / "dataset.nc"
    write_dataset(path, xr.Dataset({"a": 1}))

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"dataset\.nc.*No space left"):
        write_dataset(path, xr.Dataset({"a": 2}))
    assert list(tmp_path.iterdir()) == [path]
    assert xr.load_dataset(path)["a"] == 1


def test_a_dataset_that_is_open_can_be_replaced(tmp_path):
    path = tmp_path / "dataset.nc"
    write_dataset(path, xr.Dataset({"a": ("x", [1, 2])}))
    with xr.open_dataset(path) as old:
        write_dataset(path, xr.Dataset({"a": ("x", [3, 4])}))
        assert old["a"].values.tolist() == [1, 2]
    assert xr.load_dataset(path)["a"].values.tolist() == [3, 4]


def test_text_stays_text_in_tables(tmp_path):
    write_tables(tmp_path / "t", pd.DataFrame({"note": ["=1+1", r"\input{x} 5%", "-0.5"]}))
    assert (tmp_path / "t.csv").read_text().split("\n")[1:4:2] == ["'=1+1", "-0.5"]
    assert r"\textbackslash{}input\{x\} 5\%" in (tmp_path / "t.tex").read_text()
