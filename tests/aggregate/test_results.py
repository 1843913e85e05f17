import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyarrow import parquet
from support import EXAMPLES, SIS, STUDY, results, write_study

import epiphase

COLUMNS = (
    "r0 growth_rate_theory growth_rate growth_rate_se p_extinct p_extinct_low p_extinct_high "
    "tail_rate mean_infected outcome"
)


def table(folder, name, unit="map/sis"):
    return pd.read_csv(folder / "results" / unit / f"{name}.csv")


def test_dataset_and_table_hold_the_same_cells(in_process, tmp_path):
    write_study(tmp_path)
    swapped = STUDY.replace("      R0: [0.5, 2, 3]\n", "").replace(
        "    paths", "      R0: [0.5, 2, 3]\n    paths"
    )
    dataset = results(in_process(swapped))
    cells = pd.read_parquet(tmp_path / "results/map/sis/cells.parquet")
    assert dict(dataset.sizes) == {"noise": 2, "R0": 3}
    assert {"beta", "gamma", "sigma", "R0", "noise"} < set(cells)
    for name in COLUMNS.split():
        np.testing.assert_array_equal(dataset[name].values.ravel(), cells[name])
    assert cells["growth_rate"].values == pytest.approx(
        cells.eval("R0 - 1 - (1.2*noise)**2/2").values, abs=1e-5
    )
    stored = parquet.read_schema(tmp_path / "results/map/sis/cells.parquet").metadata
    assert (dataset.attrs["format_version"], stored[b"format_version"]) == (1, b"1")
    assert (
        stored[b"epiphase_version"].decode()
        == dataset.attrs["epiphase_version"]
        == epiphase.__version__
    )
    assert json.loads(stored[b"study"])["paths"] == 100
    assert json.loads(dataset.attrs["model"])["parameters"]["sigma"] == 1.2
    counts = table(tmp_path, "agreement").iloc[0]
    assert (counts["agree"], counts["disagree"]) == (6, 0)
    assert table(tmp_path, "claims").iloc[0]["share_of_true"] == pytest.approx(2 / 3)
    crossing = table(tmp_path, "boundary").query("along == 'R0' and noise == 1.5").iloc[0]
    assert (crossing["R0"], crossing["boundary_low"], crossing["boundary_high"]) == pytest.approx(
        (2.62, 2, 3), abs=1e-4
    )


def test_any_chunk_size_gives_the_same_bits(in_process):
    study = STUDY.replace("sis.yaml", str(EXAMPLES / "seir.yaml"))
    first = results(in_process(study), "map/seir")
    for size in (1, 4):
        xr.testing.assert_identical(
            results(in_process(f"{study}    chunk_size: {size}\n", threads=2), "map/seir"), first
        )


def test_cells_from_a_table(in_process, tmp_path):
    write_study(tmp_path)
    (tmp_path / "my cells.csv").write_bytes(
        "label;R0;gamma\r\n=A;0,5;1\r\nB;3;2\r\n".encode("utf-16")
    )
    dataset = results(
        in_process("studies: {map: {models: sis.yaml, cells: my cells.csv, paths: 50}}", plots=True)
    )
    assert dataset["growth_rate"].values == pytest.approx([-1.22, 3.28], abs=1e-5)
    assert dataset["label"].values.tolist() == ["=A", "B"]


def test_a_cell_that_blows_up_fails_alone(in_process, tmp_path):
    explosive = SIS.replace("control:", "  - {to: I, rate: z*I^2}\ncontrol:").replace(
        "c: 1}", "c: 1, z: 0}"
    )
    write_study(tmp_path, model=explosive)
    dataset = results(in_process(STUDY.replace("noise: [0, 1.5]", "z: [0, 30]"), plots=True))
    failed = dataset.sel(z=30)
    assert (failed["outcome"] == "failed").all() and failed["p_extinct"].isnull().all()
    assert all("blew up" in reason for reason in failed["failure"].values)
    assert dataset["outcome"].sel(z=0).values.tolist() == ["extinct", "persistent", "persistent"]


def test_parameters_may_have_the_names_of_results_and_axes(in_process, tmp_path):
    write_study(tmp_path, model=SIS.replace("gamma", "r0").replace("sigma", "noise"))
    in_process(STUDY)
    cells = pd.read_parquet(tmp_path / "results/map/sis/cells.parquet")
    assert (cells["parameter_r0"] == 1).all()
    assert cells["growth_rate"].values == pytest.approx(
        cells.eval("r0 - 1 - noise**2/2").values, abs=1e-5
    )


def test_a_time_average_against_a_true_and_a_false_bound(in_process, tmp_path):
    claim = "  {}: {{when: R0 > 1, predicts: time_average, average: (I - I_star)^2, bound: {}}}\n"
    write_study(tmp_path, model=SIS + claim.format("loose", 0.1) + claim.format("tight", 0.01))
    dataset = results(
        in_process(
            "studies: {map: {models: sis.yaml, grid: {noise: [0, 1]}, paths: 2000, horizon: 50}}"
        )
    )
    assert dataset["average_loose"].values == pytest.approx(
        [0, 0.024606 + (2 / 3 - 0.627451) ** 2], rel=0.05, abs=1e-9
    )
    assert dataset["contradicted_loose"].values.tolist() == [False, False]
    assert dataset["contradicted_tight"].values.tolist() == [False, True]


def test_the_published_bound_is_not_contradicted_by_a_slow_transient(in_process):
    study = (
        "studies: {map: {models: sirs_vaccination, grid: {R0: [1.001, 1.05, 1.3, 3], "
        "noise: [0, 0.01, 1]}, paths: 200}}"
    )
    dataset = results(in_process(study), "map/sirs_vaccination")
    assert dataset["holds_endemic_bound"].all() and not dataset["contradicted_endemic_bound"].any()


def test_adaptive_refinement_finds_the_boundary_with_few_cells(in_process, tmp_path):
    write_study(tmp_path)
    grid = "{R0: {from: 0.4, to: 4, points: 9}, noise: {from: 0, to: 2, points: 9}}"
    keys = f"models: sis.yaml, grid: {grid}, paths: 32, horizon: 5, adaptive: {{levels: 3}}"
    in_process(f"studies: {{map: {{{keys}}}}}", plots=True)
    points = table(tmp_path, "boundary").query("along == 'R0'")
    assert len(points) == 65
    assert points["R0"].values == pytest.approx(1 + 0.72 * points["noise"].values ** 2, abs=1e-4)
    assert (points["boundary_high"] - points["boundary_low"]).max() < 2.01 * 3.6 / 64
    assert len(pd.read_parquet(tmp_path / "results/map/sis/refined.parquet")) < 65**2 / 8


def test_adaptive_paths_go_to_undecided_cells_only(in_process):
    study = (
        f"studies: {{map: {{models: {EXAMPLES}/seir.yaml, grid: {{b: [0.5, 1.2]}}, paths: "
        f"128, adaptive: {{levels: 8, doublings: 2}}}}}}"
    )
    folder = in_process(study)
    assert results(folder, "map/seir")["growth_rate_paths"][0] == 128
    cells = pd.read_parquet(folder / "results/map/seir/refined.parquet")
    assert cells["growth_rate_paths"].max() == 512
    assert (
        (cells["growth_rate"] - cells["growth_rate_theory"]).abs() < 3.29 * cells["growth_rate_se"]
    ).all()


def test_control_runs_over_a_grid_into_the_dataset(in_process, tmp_path):
    write_study(tmp_path)
    dataset = results(
        in_process(
            STUDY + "    control: {horizon: 3, stochastic: true, paths: 500}\n    chunk_size: 4\n",
            plots=True,
        )
    )
    alone = epiphase.solve_control(tmp_path / "sis.yaml", {"beta": 2}, horizon=3)
    assert dataset["cost_deterministic"].sel(R0=2).values == pytest.approx(
        alone["cost"].item(), rel=1e-12
    )
    assert (dataset["cost"] <= 1.002 * dataset["cost_open_loop"]).all()
    assert dataset["least_effort"].sel(noise=1.5).values == pytest.approx([0, 0, 0.38], abs=1e-6)
