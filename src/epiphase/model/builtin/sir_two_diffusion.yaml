# Milunović and Krstić, "Long time behavior of an two diffusion stochastic SIR epidemic model with
# nonlinear incidence and treatment".
name: sir_two_diffusion
description: SIR with saturated incidence and treatment, and noise on both
compartments: [S, I, R]
infected: [I]
parameters:
  {Lambda: 1, mu: 0.1, beta: 0.2, k: 0.5, gamma: 0.3, epsilon: 0.05, omega: 2, alpha: 0.4,
   sigma1: 0.05, sigma2: 0.2}
transmission: beta
definitions:
  K: Lambda/mu
  D: mu + epsilon + gamma
initial: {S: 5, I: 1, R: 1}
flows:
  - {to: S, rate: Lambda}
  - {from: S, to: I, rate: beta*S*I/(1 + k*I), noise: {W1: sigma1*S*I/(1 + k*I)}}
  - {from: I, to: R, rate: gamma*I + alpha*I/(omega + I), noise: {W2: sigma2*I/(omega + I)}}
  - {from: S, rate: mu*S}
  - {from: I, rate: (mu + epsilon)*I}
  - {from: R, rate: mu*R}
