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
claims:
  theorem_4_1:
    when: threshold > 1
    predicts: persistence
    where:
      threshold: beta/((beta/k + mu + sigma1^2/(2*k^2))*(D + alpha/omega + sigma2^2/(2*omega^2)))
  theorem_5_1:
    when: beta*K/D + (p - 1)*(sigma1^2*K^2 + sigma2^2/omega^2)/(2*D) < 1
    predicts: moment_decay
    p: 2
  theorem_5_2: {when: sigma1^2 > beta^2/(2*mu), predicts: exponential_extinction}
  theorem_5_3:
    when: beta^2/(2*sigma1^2) + alpha^2/(2*sigma2^2) < D
    predicts: exponential_extinction
