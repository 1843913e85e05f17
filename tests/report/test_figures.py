import json
import tarfile

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.patches import PathPatch, StepPatch
from support import EXAMPLES, ROOT, SIS, STUDY, write_study

import epiphase
from epiphase.report.style import Style

GRIDS = {
    "one cell": "{R0: [2]}",
    "a curve": "{gamma: {from: 0.5, to: 5, points: 5, scale: log}}",
    "unordered": "{R0: [3, 0.5, 2], noise: [1, 0]}",
    "facets": "{R0: [0.5, 3], noise: [0, 2], gamma: [1, 2]}",
}


def has_data(ax):
    """Finite numbers in data coordinates. Guide lines and the key's stand-ins do not count."""
    lines = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    meshes = [item.get_array() for item in ax.collections if isinstance(item, QuadMesh)]
    steps = [item.get_data().values for item in ax.patches if isinstance(item, StepPatch)]
    points = [np.isfinite(xy).all(axis=1) for xy in lines]
    regions = [item for item in ax.patches if type(item) is PathPatch]
    filled = any(np.ma.masked_invalid(x).count() for x in meshes + steps)
    return any(x.any() for x in points) or filled or bool(regions)


@pytest.fixture
def panels(monkeypatch):
    """For each saved figure, what each panel shows: `data`, a `note` instead, or `nothing`."""
    shown, save = {}, Style.save

    def recording(style, figure, stem, *options):
        save(style, figure, stem, *options)
        assert imread(f"{stem}.png")[..., :3].std() > 0.05
        shown["/".join(stem.parts[2:])] = [
            "data" if has_data(ax) else "note" if ax.texts else "nothing"
            for ax in figure.axes
            if ax.get_label() != "<colorbar>"
        ]

    monkeypatch.setattr(Style, "save", recording)
    return shown


def test_a_panel_with_only_guide_lines_and_gaps_has_no_data():
    ax = Figure().add_subplot()
    ax.axhline(0)
    ax.plot([0, 1], [np.nan, np.nan])
    ax.pcolormesh(np.full((2, 2), np.nan))
    assert not has_data(ax)
    ax.plot([0], [1])
    assert has_data(ax)


@pytest.mark.parametrize("grid", GRIDS)
def test_every_shape_of_grid_is_drawn(grid, in_process, tmp_path, panels):
    write_study(tmp_path)
    study = (
        f"models: [sis.yaml, {EXAMPLES}/demographic.yaml], grid: {GRIDS[grid]}, paths: "
        "20, horizon: 5"
    )
    in_process(f"{{studies: {{map: {{{study}}}}}, figures: {{formats: png, dpi: 60}}}}", plots=True)
    assert set(panels) == {"sis/phase", "sis/claims", "demographic/phase", "comparison"}
    assert set(panels["sis/phase"]) == set(panels["sis/claims"]) == {"data"}
    for figure in ("demographic/phase", "comparison"):  # that model has no growth rate to draw
        assert panels[figure][0] == "data" and "nothing" not in panels[figure]


def draw_scenario(in_process, folder, extra):
    explosive = SIS.replace("control:", "  - {to: I, rate: z*I^2}\ncontrol:")
    write_study(folder, model=explosive.replace("c: 1}", "c: 1, z: 0}"))
    study = f"{{one: {{models: sis.yaml, paths: 50, horizon: 5, {extra}}}}}"
    in_process(f"{{studies: {study}, figures: {{formats: png, dpi: 60}}}}", plots=True)


def test_every_panel_of_a_scenario_has_data(in_process, tmp_path, panels):
    draw_scenario(in_process, tmp_path, "control: {horizon: 2, stochastic: true, paths: 50}")
    names = ("phase", "trajectories", "densities", "control", "policy")
    assert {name: set(kinds) for name, kinds in panels.items()} == {
        f"sis/{n}": {"data"} for n in names
    }
    for name in names:
        ax = Figure().add_subplot()
        epiphase.plot(tmp_path / "results/one/sis", name, ax)
        assert has_data(ax)


def test_a_scenario_is_drawn_even_if_it_fails(in_process, tmp_path, panels):
    draw_scenario(in_process, tmp_path, "parameters: {z: 30}")
    assert set(panels) == {"sis/phase", "sis/trajectories", "sis/densities"}
    assert set(panels["sis/densities"]) == {"note"}
    assert set(panels["sis/trajectories"]) == {"data"}  # up to the failure


def test_size_format_and_labels_are_the_users(in_process, tmp_path):
    write_study(tmp_path)
    style = (
        "figures: {formats: [png, svg], width: 5, height: 4, dpi: 50, labels: {noise: "
        "'$\\bad{ <b>'}, panels: [p_extinct, outcome], alone: growth_rate}\n"
    )
    folder = in_process(STUDY + style, plots=True) / "results/map/sis"
    assert imread(folder / "phase.png").shape[:2] == (200, 250)
    assert "bad{ &lt;b&gt;" in (folder / "phase.svg").read_text()
    described = json.loads((folder / "figures.json").read_text())
    assert [panel["shows"] for panel in described["phase"]["panels"]] == ["p_extinct", "outcome"]
    assert imread(folder / "phase_growth_rate.png").shape[1] == 3.4 * 50
    in_process(STUDY, plots=True)
    assert (folder / "phase.pdf").exists() and not (folder / "phase.svg").exists()
    assert not list(folder.glob("phase_*"))
    epiphase.plot(folder / "dataset.nc", "phase").savefig(tmp_path / "again.png")
    assert np.array_equal(imread(tmp_path / "again.png"), imread(folder / "phase.png"))


def test_the_first_releases_datasets_are_drawn(tmp_path):
    with tarfile.open(ROOT / "tests/released/results.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    kinds = {"map": "phase claims", "table": "phase", "scenario": "phase trajectories control"}
    for study, names in kinds.items():
        for name in names.split():
            assert has_data(epiphase.plot(tmp_path / "results" / study / "sirs", name).axes[0])


def test_names_become_symbols():
    assert [Style().label(name) for name in ("sigma1", "R0", "bite_rate")] == [
        r"$\sigma_{\mathrm{1}}$",
        "$R_0$",
        "bite_rate",
    ]
