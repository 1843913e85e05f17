"""Units, demography and seasons."""

from benchmarks.audit.draft import Draft
from benchmarks.audit.parts.surroundings import FIRST


def units(draft: Draft) -> None:
    draft.size = draft.pick({1.0: 5, 1e-3: 0.5, 100.0: 1, 1e4: 2, 1e7: 1.5})
    match draft.pick_part({"scaled time": 5, "days": 4, "years": 1}):
        case "scaled time":
            recovery, draft.year = draft.between(0.3, 1.5), draft.pick({12.0: 1, 52.0: 1})
            draft.horizon = draft.pick({200.0: 6, 100.0: 1, 500.0: 1})
        case "days":
            recovery, draft.year = draft.between(0.07, 0.33), 365.0
            draft.horizon = draft.pick({200.0: 4, 365.0: 1, 1000.0: 1, 3650.0: 1})
        case _:
            recovery, draft.year = draft.between(12, 52), 1.0
            draft.horizon = draft.pick({10.0: 1, 20.0: 1})
    draft.recovery = draft.parameter("gamma", recovery)
    draft.relaxes_at(draft.recovery / 10)
    draft.add_host("S", draft.size)


def kind_of_host(draft: Draft) -> None:
    kind = draft.pick_part({"open": 8, "closed": 4, "logistic": 4, "Allee": 2, "predator": 2})
    if kind == "predator":
        draft.turnover = draft.recovery * draft.between(0.2, 1)
    elif kind != "closed":
        slow = draft.maybe_part("slow demography", 0.3)
        # The reference takes short steps with a delay or an environment, and cannot wait as long.
        longest = 10_000 if draft.number < FIRST else 300
        draft.turnover = draft.recovery / (
            draft.between(100, longest) if slow else draft.between(2, 50)
        )


def births_and_deaths(draft: Draft) -> None:
    """Each kind of host rests at N = size, where it dies at the rate `turnover`."""
    draft.definitions["N"] = " + ".join(draft.hosts)
    kinds = {"open": _open, "logistic": _logistic, "Allee": _allee, "predator": _prey}
    for kind, add in kinds.items():
        if draft.has(kind):
            add(draft)


def _open(draft: Draft) -> None:
    draft.relaxes_at(draft.parameter("mu", draft.turnover))
    draft.parameter("Lambda", draft.parameters["mu"] * draft.size)
    _demography(draft, births="Lambda", death_rate="mu")


def _logistic(draft: Draft) -> None:
    birth = draft.parameter("b", draft.turnover)
    draft.relaxes_at(birth - draft.parameter("d", birth * draft.between(0.2, 0.5)))
    draft.parameter("K", draft.size)
    _demography(draft, births="b*N", death_rate="(d + (b - d)*N/K)")


def _allee(draft: Draft) -> None:
    """dN/dt = r N (1 - N/K) (N/K - u): a population below u K dies."""
    threshold = draft.parameter("u", draft.between(0.05, 0.4))
    draft.relaxes_at(draft.parameter("r", draft.turnover / (1 + threshold)) * (1 - threshold))
    draft.parameter("K", draft.size)
    _demography(draft, births="r*(1 + u)*N^2/K", death_rate="r*(u + (N/K)^2)")


def _prey(draft: Draft) -> None:
    """Rosenzweig and MacArthur's model. It rests at N = H, and cycles around that if K > 3 H."""
    growth = draft.parameter("r", draft.turnover)
    draft.parameter("m", growth / 2)
    draft.parameter("H", draft.size)
    draft.parameter("K", draft.size * draft.between(*draft.pick({(3.3, 4.5): 3, (2, 2.6): 1})))
    draft.relaxes_at(growth / 100)
    draft.initial["P"] = draft.size * draft.between(0.7, 1.5)
    _demography(draft, births="r*N", death_rate="r*N/K")
    for host in draft.hosts:
        draft.flow(host, "P", f"r*P/(H + N)*{host}")
    draft.flow("P", None, "m*P")


def _demography(draft: Draft, births: str, death_rate: str) -> None:
    draft.flow(None, "S", births)
    for host in draft.hosts:
        draft.flow(host, None, f"{death_rate}*{host}")


def seasons(draft: Draft) -> None:
    if draft.maybe_part("seasonal transmission", 0.15):
        forced = draft.flows_between("S", draft.newly_infected)
    elif draft.has("open", "logistic") and draft.maybe_part("seasonal births", 0.15):
        forced = draft.flows_between(None, "S")
    else:
        return
    draft.period = draft.year
    draft.parameter("eps", draft.between(0.1, 0.8) * draft.pick({1: 1, -1: 1}))
    draft.definitions["season"] = f"1 + eps*cos(2*pi*t/{draft.year:g})"
    for flow in forced:
        flow["rate"] = f"season*{flow['rate']}"
