# SIRS with births, noise on transmission and on deaths, and treatment as a lever.
format_version: 1
name: sirs
description: SIRS with treatment
compartments: [S, I, R]
infected: [I]
parameters: {mu: 0.2, beta: 2.4, gamma: 0.6, omega: 0.3, sigma: 0.5, tau: 0.1, u_max: 1, c: 2}
transmission: beta
definitions: {contact: S*I}
initial: {S: 0.7, I: 0.2, R: 0.1}
flows:
  - {to: S, rate: mu}
  - {from: S, to: I, rate: beta*contact, noise: {W1: sigma*contact}}
  - {from: I, to: R, rate: (gamma + u)*I}
  - {from: R, to: S, rate: omega*R}
  - {from: S, rate: mu*S}
  - {from: I, rate: mu*I}
  - {from: R, rate: mu*R, noise: {W2: tau*R}}
control:
  levers: {u: [0, u_max]}
  cost: I + c*u^2/2
  terminal_cost: I/2
claims:
  dies_out:
    description: The threshold with noise
    when: Rs < 1
    where: {Rs: R0 - sigma^2/(2*(mu + gamma))}
    assumes: [contact]
    predicts: extinction
  second_moment: {when: R0 < 0.6, predicts: moment_decay, p: 2}
  bounded: {when: R0 > 2, predicts: time_average, average: I^2, bound: 1}
