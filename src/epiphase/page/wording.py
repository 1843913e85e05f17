"""Numbers, counts and cells in words."""

from collections.abc import Iterable, Mapping
from typing import Any

from epiphase.report import names

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_LABEL = 60

PREDICTIONS = {
    "extinction": "extinction",
    "exponential_extinction": "exponential extinction",
    "moment_decay": "the decay of a moment",
    "persistence": "persistence",
    "endemic_stability": "a stable endemic state",
    "time_average": "a bound on a time average",
}
FATES = {
    "extinct": "dies out",
    "persistent": "persists",
    "metastable": "holds a metastable level",
}
REASONS = {
    "holds_level": "the paths hold a level",
    "invades_again": "a small infection grows, so every trough ends",
    "cannot_invade": "a small infection cannot grow",
    "burns_out": "the epidemic burns out",
    "host_dies": "the hosts die out",
    "absorbed": "most paths reach zero",
    "never_present": "nobody is ever infected",
    "holds_level_locally": "a small infection dies, but a large one holds",
    "at_threshold": "λ is within its error of zero",
    "too_slow": "the paths did not show their fate in time",
    "paths_divide": "some paths die and some hold, with no sure majority",
    "evidence_conflicts": "the paths die although λ > 0",
    "never_settles": "the coefficients never stop changing",
    "path_lost_later": "a path could not be followed past the horizon",
    "no_infected_compartment": "the model lists no infected compartment",
    "path_failed": "a path could not be followed",
}


def number(value: Any, digits: int = 4) -> str:
    """With a real minus sign and powers of ten. What is not known is a dash."""
    if value is None:
        return "–"
    if isinstance(value, bool | str):
        return {True: "yes", False: "no"}.get(value, value)  # type: ignore[arg-type]
    if 1000 <= abs(value) < 1e9 and (abs(value) >= 10**digits or value == round(value)):
        return f"{value:,.0f}".replace("-", "−")
    mantissa, _, exponent = f"{value + 0:.{digits}g}".replace("-", "−", value < 0).partition("e")
    if not exponent:
        return mantissa
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if mantissa == "1" else f"{mantissa} × {power}"


def with_error(value: float | None, error: float | None) -> str:
    return f"{number(value)} ± {number(error, 2)}" if None not in (value, error) else number(value)


def extent(bounds: Mapping[str, float], between: str = "{} to {}", digits: int = 4) -> str:
    """A range, or the one value that it holds."""
    low, high = number(bounds.get("low"), digits), number(bounds.get("high"), digits)
    return low if low == high else between.format(low, high)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(items: Iterable[str]) -> str:
    *first, last = [*items] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def place(cell: Mapping[str, Any], labels: Mapping[str, str]) -> str:
    """Such as "R₀ = 2, σ = 0.5", or "row 3 (“Lagos”)". A scenario's one cell has no place."""
    values = ", ".join(
        f"{names.symbol(name, labels)} = {number(value, 6)}"
        for name, value in cell["place"].items()
    )
    if "row" not in cell:
        return values
    label = cell["label"][:_LONGEST_LABEL] + "…" * (len(cell["label"]) > _LONGEST_LABEL)
    return f"row {cell['row']:,}" + (f" (“{label}”)" if label else values and f" ({values})")
