"""The kinds of noise. Each is offered only where it keeps the infection from going negative."""

from math import sqrt

from benchmarks.audit.draft import Draft


def noise(draft: Draft) -> None:
    direct = not draft.has("vector", "reservoir")
    weights = {"no noise": 1.0}
    if direct and not draft.has("latency"):
        weights["noise on transmission"] = 6
    if _noisy_exits(draft):
        weights["noise on another flow"] = 1.5
    if not draft.has("closed"):
        weights["proportional noise"] = 3.5
    if draft.has("open", "logistic"):
        weights["second-order noise"] = 2
    if direct and not draft.has("delay", "jumps", "OU removal"):
        weights["square-root noise"] = 1.5
    match draft.pick_part(weights):
        case "noise on transmission":
            _on_transmission(draft)
        case "noise on another flow":
            draft.parameter("sigma", _infected_intensity(draft))
            draft.random.choice(_noisy_exits(draft))["noise"] = {"W": "sigma*I"}
        case "proportional noise":
            _on_compartments(draft, second_order=False)
        case "second-order noise":
            _on_compartments(draft, second_order=True)
        case "square-root noise":
            _demographic(draft)


def _infected_intensity(draft: Draft) -> float:
    """Noise on ln I, from slight to enough to end an infection with R0 = 2."""
    return sqrt(draft.removal * draft.between(0.01, 2.5))


def _on_transmission(draft: Draft) -> None:
    for number, (infectious, *_) in enumerate(draft.strains, 1):
        draft.parameter(f"sigma{number}", _infected_intensity(draft) / draft.contact_slope)
        (flow,) = draft.flows_between("S", infectious)
        flow["noise"] = {f"W{number}": f"sigma{number}*{draft.contact.format(I=infectious)}"}


def _noisy_exits(draft: Draft) -> list[dict]:
    """Deaths from I; and recovery if nothing depends on R, which that noise can take below 0."""
    exits = draft.flows_between("I", None)
    uses_total = draft.has("frequency-dependent", "vector") or not draft.has("open", "closed")
    if draft.has("lasting immunity") and not uses_total:
        exits += draft.flows_between("I", "R")
    return exits


def _on_compartments(draft: Draft, second_order: bool) -> None:
    """sigma X dW on each compartment, or X (sigma + rho X) dW."""
    host_intensity = _host_intensity(draft)
    for name in draft.initial:
        if name in draft.infected:
            intensity = _infected_intensity(draft) / 2
        elif draft.has("Allee"):
            continue  # noise would take the healthy hosts over the threshold at last
        else:
            intensity = host_intensity * draft.between(0.8, 1)
        draft.parameter(f"sigma_{name}", intensity)
        term = f"sigma_{name}*{name}"
        if second_order and name in draft.hosts:
            draft.parameter(f"rho_{name}", intensity * draft.between(0.2, 1) / draft.size)
            term = f"{name}*(sigma_{name} + rho_{name}*{name})"
        draft.flow(None, name, None)["noise"] = {f"W_{name}": term}


def _host_intensity(draft: Draft) -> float:
    """On the scale of the demography. A logistic host dies if sigma²/2 exceeds its growth rate."""
    if draft.has("predator"):
        return sqrt(draft.turnover * draft.between(0.001, 0.03))
    if not draft.has("logistic"):
        return sqrt(draft.turnover * draft.between(0.02, 1))
    growth = draft.parameters["b"] - draft.parameters["d"]
    fatal = not draft.has("vaccination") and draft.maybe_part("fatal noise", 0.15)
    draft.relaxes_at(growth / 2)
    return sqrt(2 * growth * (draft.between(3, 5) if fatal else draft.between(0.02, 0.5)))


def _demographic(draft: Draft) -> None:
    """The diffusion limit of the Markov chain, on each flow into or out of the infected."""
    counted = draft.size >= 1e4
    draft.individual = 1.0 if counted else draft.size / draft.pick({1e3: 1, 1e4: 1, 1e6: 1})
    if not counted:
        draft.parameter("Omega", 1 / draft.individual)
    for number, flow in enumerate(draft.flows, 1):
        if {flow.get("from"), flow.get("to")} & set(draft.infected):
            variance = flow["rate"] if counted else f"{flow['rate']}/Omega"
            flow["noise"] = {f"W{number}": f"sqrt({variance})"}
