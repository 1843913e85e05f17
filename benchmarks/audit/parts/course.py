"""The course of an infection in a host, and immunity."""

from benchmarks.audit.draft import Draft


def recovery(draft: Draft) -> None:
    draft.add_host("I")
    draft.strains.append(["I"])
    draft.susceptible["I"] = "S"
    draft.removal = draft.recovery + draft.turnover
    immunity = draft.pick_part({"no immunity": 3, "lasting immunity": 4, "waning": 3})
    if immunity != "no immunity":
        draft.add_host("R")
    draft.flow("I", draft.recovered, "gamma*I")
    if immunity == "waning":
        waning = draft.parameter("omega", draft.recovery * draft.between(0.01, 0.5))
        draft.relaxes_at(waning + draft.turnover)
        draft.flow("R", "S", "omega*R")


def latency(draft: Draft) -> None:
    if not draft.maybe_part("latency", 0.25):
        return
    onset = draft.parameter("kappa", draft.recovery * draft.between(0.3, 3))
    draft.reaching_infectious = onset / (onset + draft.turnover)
    draft.add_host("E")
    draft.strains[0].append("E")
    draft.susceptible["E"] = "S"
    draft.flow("E", "I", "kappa*E")


def disease_deaths(draft: Draft) -> None:
    if not draft.maybe_part("disease deaths", 0.6 if draft.has("logistic", "Allee") else 0.25):
        return
    deaths = draft.parameter("alpha", draft.recovery * draft.between(0.05, 2))
    draft.removal += deaths
    draft.relaxes_at(deaths)
    draft.flow("I", None, "alpha*I")


def vaccination(draft: Draft) -> None:
    """Of susceptibles, with a protection that wanes in a closed population and may in others."""
    if not draft.maybe_part("vaccination", 0.2):
        return
    draft.add_host("V")
    leaving = draft.turnover
    if draft.has("closed") or draft.chance(0.5):
        leaving += draft.parameter("theta", draft.recovery * draft.between(0.01, 0.2))
        draft.flow("V", "S", "theta*V")
    rate = draft.parameter("nu", leaving * draft.between(0.2, 3))
    draft.flow("S", "V", "nu*S")
    draft.relaxes_at(leaving + rate)
    draft.susceptible_share = leaving / (leaving + rate)
