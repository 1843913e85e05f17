"""The SymPy symbols that formulas are written in: the user's names, and a few of our own."""

from collections.abc import Iterable

import sympy as sp


def symbol(name: str) -> sp.Symbol:
    """Every symbol is made here, since SymPy takes a real x and a plain x for two variables."""
    return sp.Symbol(name, real=True)


TIME = symbol("t")
# No user's name starts with an underscore, so these cannot clash.
NOISE = symbol("_noise")  # the multiplier on all Wiener terms
R0 = symbol("_R0")
GROWTH_RATE = symbol("_growth_rate")


def logarithm_symbol(name: str) -> sp.Symbol:
    """The coordinate of an environment's variable that is followed by its logarithm."""
    return symbol(f"_ln_{name}")


def plain_name(item: sp.Symbol) -> str:
    """The name that the user knows a symbol by."""
    return item.name.removeprefix("_ln_").lstrip("_")


def endemic_symbol(compartment: str) -> sp.Symbol:
    """The compartment's value at the endemic equilibrium, which a claim writes as `S_star`."""
    return symbol(f"_{compartment}_star")


def disease_free_symbol(compartment: str) -> sp.Symbol:
    """The compartment's value at the disease-free state, which a claim writes as `S_free`."""
    return symbol(f"_{compartment}_free")


def resting_symbol(compartment: str) -> sp.Symbol:
    """`S_eq`: the endemic value where there is one, and the disease-free one where R0 <= 1."""
    return symbol(f"_{compartment}_eq")


def derived_names(compartments: Iterable[str]) -> dict[str, sp.Expr]:
    """The names that a formula about a model may use, beyond those that the model declares."""
    names = {"R0": R0, "growth_rate": GROWTH_RATE, "noise": NOISE}
    for name in compartments:
        names |= {f"{name}_star": endemic_symbol(name), f"{name}_free": disease_free_symbol(name)}
    return names
