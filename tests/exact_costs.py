"""Control problems whose expected costs are known without the product's solvers."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.sparse import diags, identity
from scipy.sparse.linalg import splu
from scipy.stats import norm
from support import make_model

GROWTH = 0.1


def geometric(noise, cost, terminal_cost=0):
    """dI = (0.1 - u) I dt + noise I dW, from I = 1."""
    return make_model(
        compartments=["I"],
        infected=["I"],
        initial={"I": 1},
        flows=[
            {"to": "I", "rate": f"{GROWTH}*I", "noise": {"W": f"{noise}*I"}},
            {"from": "I", "rate": "u*I"},
        ],
        control={"levers": {"u": [0, 2]}, "cost": cost, "terminal_cost": terminal_cost},
    )


def power_cost(noise, horizon, power, terminal, strongest):
    """For the cost (1 + u²) I^power, V = g(t) I^power, where g obeys an ordinary equation."""
    rate = power * GROWTH + power * (power - 1) * noise**2 / 2

    def slope(_, g):
        u = np.clip(power * g / 2, 0, strongest)
        return 1 + u**2 + (rate - power * u) * g

    return solve_ivp(slope, (0, horizon), [terminal], rtol=1e-10, atol=1e-12).y[0, -1]


def overflow_cost(noise, horizon, capacity):
    """E ∫ max(0, I - capacity) dt without control, by the formula of Black and Scholes."""

    def excess(t):
        spread = noise * t**0.5
        d = (GROWTH * t - np.log(capacity)) / spread + spread / 2
        return np.exp(GROWTH * t) * norm.cdf(d) - capacity * norm.cdf(d - spread)

    return quad(excess, 0, horizon, epsabs=0)[0]


def sis_cost(sigma, i0, horizon, power=1):
    """E ∫ I^power dt for the case sis_control, by Crank-Nicolson in z = logit(I)."""
    h, steps = 0.01, 1000
    z = np.log(i0 / (1 - i0)) + h * np.arange(-4000, (7 - np.log(i0)) // h)
    infected = 1 / (1 + np.exp(-z))
    drift = (1.5 - 1 / (1 - infected) + sigma**2 * (infected - 0.5)) / (2 * h)
    spread = np.full_like(z, sigma**2 / 2 / h**2)
    below, above = spread - drift, spread + drift
    below[0] = above[-1] = 0
    half = diags([below[1:], -below - above, above[:-1]], [-1, 0, 1]) * (horizon / steps / 2)
    implicit, value = splu((identity(len(z)) - half).tocsc()), 0 * z
    for _ in range(steps):
        value = implicit.solve(value + half @ value + horizon / steps * infected**power)
    return value[4000]


def stages(count, noise):
    """A linear epidemic with this many stages, and noise on the last. Its mean is exact."""
    names = [*(f"E{k}" for k in range(1, count)), "I"]
    flows = [{"from": a, "to": b, "rate": a} for a, b in pairwise(names)]
    return make_model(
        compartments=names,
        infected=names,
        initial=dict.fromkeys(names, 1),
        flows=[
            *flows,
            {"to": names[0], "rate": "1.2*I"},
            {"from": "I", "rate": "(1 + u)*I", "noise": {"W": f"{noise}*I"}},
        ],
        control={"levers": {"u": [0, 1]}, "cost": "I + u^2*I"},
    )


def stages_cost(count, horizon):
    """Without control. The last row of the matrix integrates I."""
    matrix = np.eye(count + 1, k=-1) - np.diag([*[1] * count, 0])
    matrix[0, count - 1] = 1.2
    return (expm(matrix * horizon) @ [*[1] * count, 0])[-1]
