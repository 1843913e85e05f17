"""What the job server does once, and each kind of job would otherwise do for itself.

Steps are short, since a client waits for the one in hand. None may start a thread, or leave jobs
an open file: they would share its position.
"""

from collections.abc import Callable, Sequence

Step = str | Callable[[], None]
"""A module to import, or a function to call."""


def first_model() -> None:
    """It builds the parser of formulas, and loads what sympy imports late."""
    from epiphase.files.document import Document
    from epiphase.model.build import build_model

    model = {"name": "decay", "equations": "dX = -X dt + X dW", "initial": {"X": "1"}}
    build_model(Document(model, "decay")).values()


def first_label() -> None:
    """It builds matplotlib's parser of formulas. After a fork, matplotlib opens fonts anew."""
    from matplotlib.mathtext import MathTextParser

    MathTextParser("path").parse("$x$")


_SIMULATING: list[Step] = ["epiphase.compute.simulation", first_model]
_DATASETS: list[Step] = ["pyarrow.parquet", "pandas", "xarray", "epiphase.files.netcdf"]
_AGGREGATING: list[Step] = ["epiphase.aggregate.experiment_results"]
_DRAWING: list[Step] = [
    *("matplotlib", "matplotlib.text", "matplotlib.figure", "epiphase.report.draw", first_label),
    *("matplotlib.backends.backend_pdf", "fontTools.subset", "PIL.PngImagePlugin"),
]

AHEAD = [*_SIMULATING, *_DATASETS, *_AGGREGATING, *_DRAWING, "epiphase.page.build"]
"""In the order in which a run needs them."""
BEFORE: dict[str, Sequence[Step]] = {
    **dict.fromkeys(["plan", "simulate", "refine", "control"], _SIMULATING),
    "aggregate": [*_SIMULATING, *_DATASETS, *_AGGREGATING],
    **dict.fromkeys(["plot", "compare"], (*_DATASETS, *_DRAWING)),
}
"""A kind of job -> the steps that it waits for."""
