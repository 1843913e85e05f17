"""What the job server does once, and each kind of job would otherwise do for itself.

Nothing here may start a thread, or leave jobs an open file: they would share its position.
"""

from importlib import import_module


def simulating() -> None:
    """A first model builds the parser of formulas, and loads what sympy imports late."""
    import epiphase.compute.simulation  # noqa: F401
    from epiphase.files.document import Document
    from epiphase.model.build import build_model

    model = {"name": "decay", "equations": "dX = -X dt + X dW", "initial": {"X": "1"}}
    build_model(Document(model, "decay")).values()


def aggregating() -> None:
    for module in ("epiphase.aggregate.experiment_results", "h5netcdf", "h5py", "pyarrow.parquet"):
        import_module(module)


def drawing() -> None:
    """A first formula builds matplotlib's parser. After a fork, matplotlib opens fonts anew."""
    from matplotlib.mathtext import MathTextParser

    for module in ("report.draw", "report.pointing", "files.small_dataset"):
        import_module(f"epiphase.{module}")
    for module in ("matplotlib.backends.backend_pdf", "fontTools.subset", "PIL.PngImagePlugin"):
        import_module(module)
    MathTextParser("path").parse("$x$")


def writing_the_page() -> None:
    import_module("epiphase.page.build")


AHEAD = (simulating, aggregating, drawing, writing_the_page)
"""In the order in which a run needs them."""
BEFORE = {
    **dict.fromkeys(["simulate", "refine", "control"], (simulating,)),
    "aggregate": (simulating, aggregating),
    **dict.fromkeys(["plot", "compare"], (drawing,)),
}
"""A kind of job -> the steps that it waits for."""
