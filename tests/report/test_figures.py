import pytest
from matplotlib.image import imread
from support import EXAMPLES, SIS, STUDY, write_study

from epiphase.report.style import Style

GRIDS = {
    "one cell": "{R0: [2]}",
    "a curve": "{gamma: {from: 0.5, to: 5, points: 5, scale: log}}",
    "unordered": "{R0: [3, 0.5, 2], noise: [1, 0]}",
    "facets": "{R0: [0.5, 3], noise: [0, 2], gamma: [1, 2]}",
}


def drawn(path):
    return imread(path)[..., :3].std() > 0.05


@pytest.mark.parametrize("grid", GRIDS)
def test_every_shape_of_grid_is_drawn(grid, in_process, tmp_path):
    write_study(tmp_path)
    study = (
        f"models: [sis.yaml, {EXAMPLES}/demographic.yaml], grid: {GRIDS[grid]}, paths: "
        "20, horizon: 5"
    )
    folder = (
        in_process(
            f"{{studies: {{map: {{{study}}}}}, figures: {{formats: png, dpi: 60}}}}", plots=True
        )
        / "results/map"
    )
    assert all(
        drawn(folder / f"{name}.png")
        for name in ("sis/phase", "sis/claims", "demographic/phase", "comparison")
    )


@pytest.mark.parametrize(
    "extra", ["control: {horizon: 2, stochastic: true, paths: 50}", "parameters: {z: 30}"]
)
def test_a_scenario_is_drawn_even_if_it_fails(extra, in_process, tmp_path):
    write_study(
        tmp_path,
        model=SIS.replace("control:", "  - {to: I, rate: z*I^2}\ncontrol:").replace(
            "c: 1}", "c: 1, z: 0}"
        ),
    )
    study = (
        f"{{studies: {{one: {{models: sis.yaml, paths: 50, horizon: 5, {extra}}}}}, "
        f"figures: {{formats: png, dpi: 60}}}}"
    )
    figures = list((in_process(study, plots=True) / "results/one/sis").glob("*.png"))
    assert len(figures) == (5 if "control" in extra else 3) and all(map(drawn, figures))


def test_size_format_and_labels_are_the_users(in_process, tmp_path):
    write_study(tmp_path)
    style = (
        "figures: {formats: [png, svg], width: 5, height: 4, dpi: 50, labels: {noise: "
        "'$\\bad{ <b>'}}\n"
    )
    folder = in_process(STUDY + style, plots=True) / "results/map/sis"
    assert imread(folder / "phase.png").shape[:2] == (200, 250)
    assert "bad{ &lt;b&gt;" in (folder / "phase.svg").read_text()
    in_process(STUDY, plots=True)
    assert (folder / "phase.pdf").exists() and not (folder / "phase.svg").exists()


def test_names_become_symbols():
    assert [Style().label(name) for name in ("sigma1", "R0", "bite_rate")] == [
        r"$\sigma_{\mathrm{1}}$",
        "$R_0$",
        "bite_rate",
    ]
