"""What a reader sees at a point of a map is what the dataset says there."""

import json

import matplotlib as mpl
import numpy as np
import pytest
from made_up_maps import as_table, made_up
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

import epiphase
from epiphase.report import keys, names
from epiphase.report.geometry import panels_of
from epiphase.report.outcomes import KINDS

R0, NOISE = np.linspace(0.5, 3, 11), np.linspace(0, 2, 9)
COLOURS = {kind.label: to_rgb(kind.colour) for kind in KINDS}


def drawn(dataset, kind="outcome", **look):
    figure = epiphase.plot(dataset, kind, dpi=80, **look)
    FigureCanvasAgg(figure).draw()
    return figure


def seen(figure, x, y):
    """The outcome whose colour is nearest to that of most pixels around a point."""
    image = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    column, row = figure.axes[0].transData.transform((x, y)).astype(int)
    colour = np.median(image[row - 2 : row + 3, column - 2 : column + 3], axis=(0, 1))
    return min(COLOURS, key=lambda label: np.abs(COLOURS[label] - colour).sum())


def labelled(figure, label):
    (artist,) = (item for item in figure.axes[0].get_children() if item.get_label() == label)
    return artist


def test_regions_show_the_outcome_and_not_the_share_at_the_horizon():
    data = made_up(R0=R0, noise=NOISE)
    data["p_extinct"] = 1 - data["p_extinct"]  # as in a trough, or a slow extinction
    data["outcome"][8:, 6:] = "metastable"
    data["outcome"][8:, :3] = "extinct"
    data["outcome_reason"][8:, :3] = "burns_out"
    data["outcome"][3, 6] = "failed"
    figure = drawn(data)
    points = [(0.75, 0.25), (1.5, 0.25), (2.5, 1.5), (2.5, 0.5), (1.25, 1.5)]
    expected = ["extinct", "persistent", "metastable", "invades, then ends", "failed"]
    assert [seen(figure, *point) for point in points] == expected
    written = {text.get_text(): text.get_position() for text in figure.axes[0].texts}
    assert {"extinct", "persistent"} <= written.keys()
    x, y = figure.axes[0].transLimits.inverted().transform(written["persistent"])
    assert x - 1 - y**2 / 2 > 0


def test_a_metastable_cell_with_a_rate_near_zero_keeps_its_width():
    data = made_up(R0=[0.5, 0.99, 1.5], noise=[0, 1e-3])
    data["outcome"][1] = "metastable"
    figure = drawn(data)
    found = [seen(figure, x, 2e-4) for x in (0.7, 0.8, 1.05)]
    assert found == ["extinct", "metastable", "persistent"]


def test_an_undecided_cell_is_drawn_whole():
    data = made_up(R0=R0, noise=NOISE)
    data["outcome"][4, 4] = "undecided"
    box = labelled(drawn(data), "undecided").get_path().get_extents()
    assert box.extents == pytest.approx([1.375, 0.875, 1.625, 1.125])


@pytest.mark.parametrize("log", [(), ("R0",)])
def test_the_curve_and_the_measured_points_lie_on_the_boundary(log):
    figure = drawn(made_up(log, R0=np.geomspace(0.5, 3, 9)[::-1], noise=NOISE))
    for label, error in ((keys.LAMBDA_ZERO, 1e-3), (keys.BOUNDARY, 1e-2)):
        x, y = labelled(figure, label).get_data()
        assert len(x) > 8 and x == pytest.approx(1 + y**2 / 2, abs=error)


def test_a_band_lies_between_the_bounds_even_within_one_cell():
    data = made_up(R0=R0, noise=NOISE)
    data["growth_rate_theory"][:] = np.nan
    data["growth_rate_lower"] -= 0.08
    data["growth_rate_upper"] -= 0.03
    figure = drawn(data)
    band, ax = labelled(figure, keys.BAND), figure.axes[0]
    points = np.array([[1.51, 1], [1.55, 1], [1.6, 1]])
    clip = band.get_clip_path().get_fully_transformed_path()
    inside = band.get_path().contains_points(points)
    inside &= clip.contains_points(ax.transData.transform(points))
    assert inside.tolist() == [False, True, False]
    assert "bounds on λ" in figure.caption


def test_a_claims_edge_runs_between_cells_and_its_title_is_readable():
    figure = drawn(made_up(R0=R0, noise=NOISE), "claims")
    edge = labelled(figure, keys.HOLDS).get_path().get_extents()
    assert edge.x1 == pytest.approx(1.23, abs=2e-3)  # the cells stand at 1 and 1.25
    assert figure.axes[0].get_title("left").startswith("Theorem 4.1: extinction")


def test_an_adaptive_studys_further_cells_move_the_edge():
    data = made_up(R0=[0, 4], noise=[0, 1e-3])
    further = made_up(R0=[1.0, 2.0], noise=[0, 2.5e-4, 5e-4, 7.5e-4, 1e-3])
    further["growth_rate"][1] = -1
    further["outcome"][1] = "extinct"
    columns = ["R0", "noise", "outcome", "outcome_reason", "growth_rate"]
    data.attrs["refined"] = json.dumps(
        further.to_dataframe().reset_index()[columns].to_dict("list")
    )
    data.attrs["study"] = json.dumps(json.loads(data.attrs["study"]) | {"adaptive": {"levels": 2}})
    figure = drawn(data)
    assert [seen(figure, x, 2e-4) for x in (1.9, 3.5)] == ["extinct", "persistent"]


def test_the_share_of_extinct_paths_names_its_horizon_and_marks_troughs():
    data = made_up(R0=R0, noise=NOISE)
    data["p_extinct"][-1, :2] = 1
    figure = drawn(data, "p_extinct")
    assert figure.axes[0].get_title("left").endswith("$t$ = 50")
    assert labelled(figure, keys.TROUGH).get_path().get_extents().x0 == pytest.approx(2.875)
    assert "In 2 cells, most are in a trough" in figure.caption


def test_a_table_shows_its_labels():
    table = as_table(made_up(R0=[0.5, 2]), ["Wuhan", "$a_$"])
    ticks = drawn(table).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["Wuhan", r"\$a_\$"]


def test_the_noise_free_cost_is_not_drawn_against_noise():
    data = made_up(noise=NOISE, R0=R0)
    data = data.assign(
        cost=data["r0"], cost_uncontrolled=data["r0"], least_effort=data["p_extinct"]
    )
    data.attrs["study"] = json.dumps(json.loads(data.attrs["study"]) | {"control": {"horizon": 3}})
    cost, effort = epiphase.plot(data, "costs").axes[:2]
    assert (cost.get_xlabel(), cost.get_ylabel()) == ("$R_0$", "cost")
    assert effort.get_xlabel() == "noise multiplier"
    alone = epiphase.plot(data.isel(R0=2), "costs")
    assert len(alone.axes) == 1 and alone.get_suptitle().endswith("without noise: 1")


def test_the_geometry_finds_a_cell_in_the_image():
    data = made_up(("R0",), R0=[4, 2, 1, 0.5], noise=NOISE)
    data["outcome"][1, 6] = "metastable"
    figure = drawn(data)
    (panel,) = panels_of(figure)
    across = panel["x_order"].index(1)
    x, y = np.mean(panel["x_edges"][across : across + 2]), np.mean(panel["y_edges"][6:8])
    image = np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255
    pixel = image[int(y * image.shape[0]), int(x * image.shape[1])]
    assert pixel == pytest.approx(COLOURS["metastable"], abs=0.01)


def test_regions_can_be_told_apart_in_grey():
    greys = [np.dot(to_rgb(kind.colour), [0.3, 0.59, 0.11]) for kind in KINDS if not kind.hatch]
    assert np.diff(sorted(greys)).min() > 0.08


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("theorem_4_1", "Theorem 4.1"),
        ("thm3_2_1", "Thm 3.2.1"),
        ("sir_variable_diffusion_figures_10_to_12", "SIR variable diffusion figures 10 to 12"),
        ("seir_r0_2", "SEIR R0 2"),
        ("side_effects", "Side effects"),
        ("β_map", "β map"),
        ("_", "_"),
    ],
)
def test_names_become_titles(name, title):
    assert names.title(name, {}) == title
    assert names.title(name, {name: "mine"}) == "mine"


def test_plotting_leaves_matplotlib_as_it_was(tmp_path):
    import matplotlib.pyplot as plt

    with mpl.rc_context({"font.size": 31, "savefig.bbox": "tight"}):
        before = dict(dict.items(mpl.rcParams))
        figure = epiphase.plot(made_up(R0=R0), "growth_rate", dpi=50)
        figure.savefig(tmp_path / "rate.pdf")
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert dict(dict.items(mpl.rcParams)) == before and not plt.get_fignums()
    assert figure.get_figwidth() == 3.4
    assert figure.axes[0].get_xticklabels()[-1].get_fontsize() == 8
    assert b"/Type3" not in (tmp_path / "rate.pdf").read_bytes()


@pytest.mark.parametrize("kind", ["phase", "claims", "theorem_4_1", "mean_infected"])
def test_a_panel_goes_on_the_users_axes(kind):
    mine, other = mpl.figure.Figure().subplots(2)
    data = made_up(R0=R0, noise=NOISE, gamma=[1, 2])
    assert epiphase.plot(data.sel(gamma=2), kind, mine) is mine.figure
    assert mine.has_data() and mine.get_xlim() == (0.5, 3) and not other.has_data()
    with pytest.raises(epiphase.InputError, match=r"isel\(gamma=0\)"):
        epiphase.plot(data, kind, other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "phaze"}, 'Did you mean "phase"'),
        ({"kind": "trajectories"}, "needs a study without a grid.*gives: phase, outcome"),
        ({"panels": ["lambda"]}, "growth_rate"),
        ({"colour": "red"}, 'unknown key "colour"'),
        ({"ax": [1, 2]}, "must be one matplotlib Axes"),
        ({"dataset": "nowhere.nc"}, "nowhere.nc: does not exist"),
        ({"dataset": made_up(R0=R0).to_dataframe()}, "not a DataFrame"),
        ({"dataset": made_up(R0=R0).drop_attrs()}, "lacks the attributes"),
        ({"dataset": made_up(R0=R0)[["outcome"]]}, 'lacks "growth_rate"'),
        ({"dataset": made_up(R0=R0).isel(R0=0)}, "more than one cell"),
        ({"dataset": made_up(R0=R0).sel(R0=slice(7, 8))}, "has no cells"),
    ],
)
def test_a_mistake_gets_its_cause_and_its_fix(change, message):
    with pytest.raises(epiphase.InputError, match=message):
        epiphase.plot(**{"dataset": made_up(R0=R0)} | change)
