"""How the infection spreads, and how fast."""

from benchmarks.audit.draft import Draft


def route(draft: Draft) -> None:
    """Sets the contact term, and its slope in I at the disease-free state."""
    weights = {"mass action": 6, "frequency-dependent": 4, "saturated": 2}
    weights |= {"Beddington-DeAngelis": 2, "reservoir": 2}
    # Bites for each host grow without limit as the hosts die out, so they must not.
    if draft.has("open") or (draft.has("closed") and not draft.has("disease deaths")):
        weights["vector"] = 3
    susceptibles = draft.size * draft.susceptible_share
    match draft.pick_part(weights):
        case "mass action":
            draft.contact, draft.contact_slope = "S*{I}", susceptibles
        case "frequency-dependent":
            draft.contact, draft.contact_slope = "S*{I}/N", draft.susceptible_share
        case "saturated":
            draft.parameter("a", draft.between(1, 50) / draft.size)
            draft.contact, draft.contact_slope = "S*{I}/(1 + a*{I})", susceptibles
        case "Beddington-DeAngelis":
            crowding = draft.parameter("a1", draft.between(0.2, 5) / draft.size)
            draft.parameter("a2", draft.between(0.5, 20) / draft.size)
            draft.contact = "S*{I}/(1 + a1*S + a2*{I})"
            draft.contact_slope = susceptibles / (1 + crowding * susceptibles)
        case "reservoir":
            _reservoir(draft)
        case "vector":
            _vector(draft)


def _reservoir(draft: Draft) -> None:
    """Pathogen B in water, as for cholera. Its slope is taken where B has caught up with I."""
    decay = draft.parameter("delta", draft.recovery * draft.between(0.2, 3))
    load = draft.parameter("xi", decay * draft.between(0.5, 50)) / decay
    half_dose = draft.parameter("B50", load * draft.size * draft.between(0.05, 2))
    draft.initial["B"] = 0.0
    draft.strains[0].append("B")
    draft.flow(None, "B", "xi*I")
    draft.flow("B", None, "delta*B")
    draft.contact = "S*B/(B50 + B)"
    draft.contact_slope = draft.size * draft.susceptible_share * load / half_dose


def _vector(draft: Draft) -> None:
    """Ross and Macdonald's mosquitoes. The slope is taken where Iv has caught up with I."""
    death = draft.parameter("muv", draft.recovery * draft.between(0.3, 2))
    vectors = draft.parameter("Lv", death * draft.size * draft.between(1, 10)) / death
    biting = draft.parameter("betav", death * draft.between(0.3, 3))
    draft.initial |= {"Sv": vectors, "Iv": 0.0}
    draft.strains[0].append("Iv")
    draft.susceptible["Iv"] = "Sv"
    draft.flow(None, "Sv", "Lv")
    draft.flow("Sv", "Iv", "betav*Sv*I/N")
    draft.flow("Sv", None, "muv*Sv")
    draft.flow("Iv", None, "muv*Iv")
    draft.contact = "S*Iv/N"
    draft.contact_slope = draft.susceptible_share * biting * vectors / (draft.size * death)


def backward_bifurcation(draft: Draft) -> None:
    """Two ways in which a large infection does better than a small one."""
    likelihood = 0.4 if draft.has("lasting immunity") else 1.5  # it needs a supply of susceptibles
    if draft.has("mass action") and draft.maybe_part("superlinear", 0.3 * likelihood):
        draft.parameter("k", draft.between(5, 40) / draft.size)
    elif draft.maybe_part("saturated treatment", 0.12 * likelihood):
        draft.removal += draft.parameter("tau", draft.recovery * draft.between(1, 4))
        draft.parameter("c", draft.size * draft.between(0.001, 0.02))
        draft.flow("I", draft.recovered, "tau*I/(1 + I/c)")


def new_infections(draft: Draft) -> None:
    """Draws R0, which is only nominal where the hosts cycle, and the first cases."""
    backward = draft.has("superlinear", "saturated treatment")
    ranges = {"R0 below 1": (0.6 if backward else 0.3, 0.9), "R0 above 1": (1.2, 6)}
    kind = draft.pick_part({"R0 below 1": 10 if backward else 2, "R0 above 1": 6, "R0 near 1": 1.5})
    if kind == "R0 near 1":
        draft.r0 = 1 + draft.between(0.02, 0.1) * draft.pick({1: 1, -1: 1})
    else:
        draft.r0 = draft.between(*ranges[kind])
    draft.parameter(
        "beta", draft.r0 * draft.removal / (draft.contact_slope * draft.reaching_infectious)
    )
    boost = "*(1 + k*I)" if draft.has("superlinear") else ""
    draft.flow("S", draft.newly_infected, f"beta*{draft.contact.format(I='I')}{boost}")
    share = draft.pick({0.1: 1, 0.3: 1} if backward else {0.001: 2, 0.01: 4, 0.1: 3})
    _infect(draft, "I", share * draft.size)


def second_strain(draft: Draft) -> None:
    """J competes for the same susceptibles, with full cross-immunity."""
    if draft.has("vector", "reservoir") or not draft.maybe_part("second strain", 0.18):
        return
    recovery = draft.parameter("gamma2", draft.recovery * draft.between(0.5, 2))
    draft.parameter(
        "beta2", draft.between(0.5, 4) * (recovery + draft.turnover) / draft.contact_slope
    )
    draft.add_host("J")
    draft.strains.append(["J"])
    draft.susceptible["J"] = "S"
    draft.flow("S", "J", f"beta2*{draft.contact.format(I='J')}")
    draft.flow("J", draft.recovered, "gamma2*J")
    if not draft.maybe_part("absent at the start", 0.45):
        _infect(draft, "J", 0.01 * draft.size)


def _infect(draft: Draft, compartment: str, cases: float) -> None:
    draft.initial["S"] -= cases
    draft.initial[compartment] = cases
