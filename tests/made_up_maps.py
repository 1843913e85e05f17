"""Datasets with a known boundary, so that figures are tested without a simulation."""

import json

import numpy as np
import xarray as xr


def made_up(log=(), **axes):
    """λ = R0 - 1 - noise²/2, and a claim of extinction where R0 < 1.23."""
    coordinates = {
        name: (name, np.array(x, float), {"scale": "log" if name in log else "linear"})
        for name, x in axes.items()
    }
    data = xr.Dataset(coords=coordinates)
    zero = xr.DataArray(np.zeros([len(x) for x in axes.values()]), data.coords, list(axes))
    r0 = zero + data.get("R0", 2.0)
    rate = r0 - 1 - data.get("noise", 0.0) ** 2 / 2
    lives, share = rate > 0, 1 / (1 + np.exp(np.minimum(8 * rate, 50)))
    columns = {
        "outcome": xr.where(lives, "persistent", "extinct").astype(object),
        "outcome_reason": xr.where(lives, "holds_level", "cannot_invade").astype(object),
        "failure": xr.where(lives, "", "").astype(object),
        "r0": r0,
        **{f"growth_rate{end}": rate.copy() for end in ("", "_theory", "_lower", "_upper")},
        **{f"p_extinct{end}": share.copy() for end in ("", "_low", "_high")},
        "mean_infected": np.maximum(rate, 0) / r0,
        **dict.fromkeys(("growth_rate_se", "mean_infected_se"), zero + 0.001),
        **dict.fromkeys(("growth_rate_applies", "outcome_confirmed", "step_ok"), zero == 0),
        "rates_disagree": zero == 1,
        "extinction_level": zero + 1e-8,
        "paths": zero + 100,
        "holds_theorem_4_1": r0 < 1.23,
        "margin_theorem_4_1": (1.23 - r0) / (1.23 + r0),
        "contradicted_theorem_4_1": (r0 < 1.23) & lives,
    }
    study = {"horizon": 50.0, "seed": 0, "confidence": 0.999, "grid": dict.fromkeys(axes)}
    return (
        data.assign(columns)
        .assign_coords(coordinates)
        .assign_attrs(
            model_name="made_up",
            study_name="map",
            study=json.dumps(study),
            claims=json.dumps({"theorem_4_1": "extinction"}),
            z_score=3.2905267,
        )
    )


def as_table(dataset, labels=None):
    """The same cells as rows."""
    rows = dataset.stack(cell=list(dataset["outcome"].dims)).reset_index("cell")
    rows = rows.assign_coords(cell=np.arange(rows.sizes["cell"]))
    if labels:
        rows = rows.assign_coords(label=("cell", np.array(labels, object), {"header": "label"}))
    return rows.assign_attrs(study=json.dumps({"horizon": 50.0, "seed": 0, "confidence": 0.999}))
