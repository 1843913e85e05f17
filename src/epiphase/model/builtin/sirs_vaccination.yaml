# El Koufi, Adnani, Bennar and Yousfi, "Dynamical behaviors of a stochastic SIRS epidemic model".
# A closed population, S + I + R = 1. The defaults are its Figure 1.
name: sirs_vaccination
description: Closed SIRS with vertical transmission and vaccination of newborns
compartments: [S, I, R]
infected: [I]
parameters:
  {beta: 0.6, b: 0.2, m: 0.3, p: 0.6, d: 0.4, r: 0.2, gamma: 0.2,
   alpha1: 0.2, alpha2: 0.2, alpha3: 0.2, sigma: 0.6}
transmission: beta
definitions:
  f: 1 + alpha1*S + alpha2*I + alpha3*S*I
initial: {S: 0.7, I: 0.2, R: 0.1}
flows:
  - {from: S, to: I, rate: beta*S*I/f, noise: {W: sigma*S*I/f}}
  - {from: I, to: S, rate: (1 - m)*p*d*I}
  - {from: I, to: R, rate: (r + m*p*d)*I}
  - {from: S, to: R, rate: m*b*S}
  - {from: R, to: S, rate: (b*(1 - m) + gamma)*R}
