# El Koufi and El Koufi, "A stochastic epidemic model with general incidence rate control approach".
# The paper gives no numerical example and no threshold theorem.
name: sir_general_incidence
description: SIR with general incidence and saturated treatment, under vaccination and treatment
compartments: [S, I, R]
infected: [I]
parameters:
  {A: 0.5, rho: 0.1, beta: 0.6, k1: 0.1, k2: 0.2, k3: 0.02, theta: 0.05, mu: 0.1, r: 0.2, eta: 0.5,
   sigma: 0.2, B1: 1, B2: 2, u1_max: 1, u2_max: 1}
transmission: beta
definitions:
  f: 1 + k1*S + k2*I + k3*S*I
initial: {S: 4, I: 0.5, R: 0.5}
flows:
  - {to: S, rate: A}
  - {from: S, to: I, rate: beta*S*I/f, noise: {W: sigma*S*I/f}}
  - {from: I, to: R, rate: (mu + u2)*I + r*I/(1 + eta*I)}
  - {from: S, to: R, rate: u1*S}
  - {from: S, rate: rho*S}
  - {from: I, rate: (rho + theta)*I}
  - {from: R, rate: rho*R}
control:
  levers: {u1: [0, u1_max], u2: [0, u2_max]}
  cost: I + B1*u1^2/2 + B2*u2^2/2
