"""Outcomes, claims and growth rates on random models, against a plain simulation.

`parts` and `models` make the models, `reference` finds their fates without epiphase, `product`
asks epiphase, and `findings` and `report` compare the two. Run `python -m benchmarks.audit`.
"""
