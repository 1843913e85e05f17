name: school_terms
description: Measles, which spreads faster in term than in the holidays. Time is in days.
compartments: [S, E, I, R]
infected: [E, I]
parameters: {beta: 1.0, a: 0.25, kappa: 0.125, gamma: 0.2, mu: 5.5e-5, sigma: 0.05}
transmission: beta
definitions:
  day: mod(t, 365)
  holiday: (day < 7 or 100 < day < 116 or 200 < day < 252 or 300 < day < 308 or day > 356)
initial: {S: 0.2, E: 1e-4, I: 1e-4, R: 0.7998}
flows:
  - {to: S, rate: mu}
  - {from: S, to: E, rate: beta*(1 + a - 2*a*holiday)*S*I}
  - {from: E, to: I, rate: kappa*E}
  - {from: I, to: R, rate: gamma*I}
  - {from: S, rate: mu*S}
  - {from: E, rate: mu*E, noise: {W: sigma*E}}
  - {from: I, rate: mu*I, noise: {W: sigma*I}}
  - {from: R, rate: mu*R}
