# A stochastic compartment model, written as flows. Try: epiphase analyze model.yaml
name: sis
compartments: [S, I]
infected: [I]
parameters: {beta: 3, gamma: 1, sigma: 1}
transmission: beta  # the parameter that an R0 axis solves for
definitions:  # named expressions
  contact: S*I
initial: {S: 0.5, I: 0.5}
flows:  # no `from`: a birth; no `to`: a death; `rate` or `noise` may be left out
  - from: S
    to: I
    rate: beta*contact
    noise: {W: sigma*contact}  # Itô; one name, one Wiener process
  - from: I
    to: S
    rate: gamma*I
claims:  # optional: a published condition, drawn over the map and checked
  classical: {when: R0 < 1, predicts: extinction}
