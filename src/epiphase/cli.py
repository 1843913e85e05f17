"""The commands. Each is a thin layer over a public function, imported only when it runs."""

import io
import sys
import unicodedata
from pathlib import Path
from typing import Annotated, Any

import typer

import epiphase
from epiphase.errors import InputError, quoted
from epiphase.files.signals import ended_at_once_by_ctrl_c

app = typer.Typer(
    help="Phase diagrams, thresholds and optimal control for stochastic epidemic models.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name or a model file.")]
Study = Annotated[Path, typer.Argument(metavar="STUDY.yaml")]
Set = Annotated[list[str] | None, _option("Replace a parameter.", "NAME=VALUE", "--set")]
Initial = Annotated[list[str] | None, _option("Replace an initial value.", "NAME=VALUE")]
Out = Annotated[Path | None, _option("Write the dataset here.", "FILE.nc")]
Paths = Annotated[str, _option("The size of the ensemble.", "N")]
Horizon = Annotated[str, _option("The length of the run.", "T")]
Seed = Annotated[str, _option("Of the noise.", "N")]
Latex = Annotated[bool, _option("Print the formulas as LaTeX.", None, "--latex")]

_SIMULATED = (
    "outcome outcome_reason outcome_confirmed horizon_needed failure rates_disagree "
    "growth_rate growth_rate_se growth_rate_theory growth_rate_method p_extinct "
    "p_extinct_low p_extinct_high tail_rate mean_infected p_negative dt step_ok ergodicity"
)


def _pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        name, _, value = item.partition("=")
        name = unicodedata.normalize("NFKC", name).strip()
        if not (name and value):
            raise InputError(f"{quoted(item)} is not NAME=VALUE. Write, say, beta=0.5.", flag)
        if name in pairs:
            raise InputError(f"{quoted(name)} is given twice. Keep one.", flag)
        pairs[name] = value
    return pairs


def _finish(dataset: Any, names: list[str], out: Path | None) -> None:
    from epiphase.files.results import write_dataset

    for name in names:
        if (value := dataset[name].item()) != "":
            print(f"{name}: {value:.8g}" if isinstance(value, float) else f"{name}: {value}")
    if out:
        write_dataset(out, dataset)


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def run(
    context: typer.Context,
    study: Study,
    cores: Annotated[str | None, _option("A number; by default all.", "N")] = None,
    directory: Annotated[Path, _option("Where results/ goes.", "DIR")] = Path(),
    resume: Annotated[bool, _option("Clear a killed run's lock first.", None, "--resume")] = False,
    show_log: Annotated[
        bool, _option("Print Snakemake's log in place of the progress.", None, "--show-log")
    ] = False,
) -> None:
    """Run a study file. Other options pass on to Snakemake."""
    status = epiphase.run_study(
        study,
        cores=cores,
        directory=directory,
        resume=resume,
        options=context.args,
        show_log=show_log,
    )
    raise typer.Exit(status)


@app.command()
def init(directory: Annotated[Path, typer.Argument(metavar="DIR")] = Path()) -> None:
    """Write a commented study and model to start from."""
    print(f"Wrote {epiphase.init_study(directory)} and its model. Pass it to `epiphase run`.")


@app.command()
def check(study: Study) -> None:
    """Validate a study file, and estimate its time and memory."""
    estimate = epiphase.check_study(study)
    for name, cells in estimate.cells.items():
        print(f"{name}: {cells:,} cell{'s' * (cells > 1)}")
    for note in estimate.notes:
        print(f"Note: {note}")
    seconds = estimate.seconds
    time = f"{seconds:.0f} s" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
    print(f"Valid. Estimated time: {time} on one core. Memory: {estimate.megabytes:,.0f} MB a job.")


@app.command()
def models() -> None:
    """List the built-in models."""
    for name, description in epiphase.list_models().items():
        print(f"{name:25}{description}")


@app.command()
def analyze(
    model: ModelName,
    parameters: Set = None,
    initial: Initial = None,
    json: Annotated[bool, _option("Print JSON.", None, "--json")] = False,
    latex: Latex = False,
    lyapunov: Annotated[str | None, _option("Apply Itô's generator to this.", "FORMULA")] = None,
    all_derivatives: Annotated[
        bool,
        _option(
            "Differentiate by every parameter, however long it takes.", None, "--all-derivatives"
        ),
    ] = False,
) -> None:
    """Derive equilibria, R0 and the growth rate; check claims."""
    changes = _pairs("--set", parameters), _pairs("--initial", initial)
    analysis = epiphase.analyze_model(
        model, *changes, lyapunov=lyapunov, all_derivatives=all_derivatives
    )
    print(analysis.to_json() if json else analysis.to_latex() if latex else analysis.to_text())


@app.command()
def simulate(
    model: ModelName,
    parameters: Set = None,
    initial: Initial = None,
    paths: Annotated[
        str | None, _option("The size of the ensemble: 1000, or what --precision needs.", "N")
    ] = None,
    precision: Annotated[
        str | None, _option("The half-width of p_extinct's interval; --paths is then a limit.", "E")
    ] = None,
    horizon: Horizon = "200",
    dt: Annotated[str | None, _option("The step. Chosen from the model if left out.", "H")] = None,
    seed: Seed = "0",
    cores: Annotated[int, typer.Option(min=1, max=1024, help="Threads.")] = 1,
    out: Out = None,
    kernel: Annotated[bool, _option("Only print the generated step.", None, "--kernel")] = False,
) -> None:
    """Run one ensemble."""
    from rich.console import Console
    from rich.progress import Progress

    if kernel:
        print(epiphase.kernel_source(model))
        return
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        console.show_cursor()  # the bar hides it, and Ctrl-C would leave it hidden
        task = bar.add_task("Simulating", total=1)
        dataset = epiphase.simulate_model(
            *(model, _pairs("--set", parameters), _pairs("--initial", initial)),
            **{"paths": paths, "horizon": horizon, "dt": dt, "seed": seed, "cores": cores},
            precision=precision,
            progress=lambda share: bar.update(task, completed=share),
        )
    sequential = ["paths", "precision_reached"] if precision else []
    _finish(dataset, [*_SIMULATED.split(), *sequential], out)


@app.command()
def control(
    model: ModelName,
    horizon: Annotated[str | None, _option("The length of the problem.", "T")] = None,
    parameters: Set = None,
    initial: Initial = None,
    stochastic: Annotated[bool, _option("Solve under noise too.", None, "--stochastic")] = False,
    method: Annotated[str, _option("collocation or sweep.", "NAME")] = "collocation",
    cross_check: Annotated[bool, _option("Solve by both methods.", None, "--cross-check")] = False,
    tolerance: Annotated[str, _option("Relative, on the noise-free cost.", "E")] = "1e-6",
    paths: Paths = "4000",
    seed: Seed = "0",
    out: Out = None,
    equations: Annotated[
        bool, _option("Only print the optimality system.", None, "--equations")
    ] = False,
    latex: Latex = False,
) -> None:
    """Solve a model's optimal control problem."""
    if equations or latex:
        system = epiphase.control_equations(model)
        print(system.to_latex() if latex else system.to_text())
        return
    if horizon is None:
        raise InputError("is missing. Give the length of the problem.", "--horizon")
    dataset = epiphase.solve_control(
        *(model, _pairs("--set", parameters), _pairs("--initial", initial)),
        **{"horizon": horizon, "stochastic": stochastic, "method": method, "tolerance": tolerance},
        **{"cross_check": cross_check, "paths": paths, "seed": seed},
    )
    _finish(dataset, [name for name in dataset if not dataset[name].dims], out)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # λ, in a locale without it
    try:
        with ended_at_once_by_ctrl_c():
            app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
