# Pitchaimani and Rajasekar, "Global analysis of stochastic SIR model with variable diffusion rates".
# The defaults are its Figure 9. The paper has sigma1 = sigma2 = 1.
name: sir_variable_diffusion
description: SIR with treatment, and noise that vanishes at the endemic state
compartments: [S, I, R]
infected: [I]
parameters:
  {Pi: 0.5, mu: 0.15, beta: 0.15, alpha: 0.05, r: 0.05, sigma1: 1, sigma2: 1, c: 1, u_max: 0.9}
transmission: beta
definitions:
  K: Pi/mu
  S2: (mu + alpha + r)/beta
  I2: Pi/(mu + alpha + r) - mu/beta
  F1: sigma1*(S - S2)/K^3
  F2: sigma2*(I - I2)/K^2
initial: {S: 0.6, I: 0.2, R: 0.2}
flows:
  - {to: S, rate: Pi}
  - {from: S, to: I, rate: beta*S*I, noise: {W1: S*I*F1}}
  - {from: I, to: R, rate: (alpha + r)*I, noise: {W2: I*F2}}
  - {from: S, to: R, rate: u*S}
  - {from: S, rate: mu*S}
  - {from: I, rate: mu*I}
  - {from: R, rate: mu*R}
control:
  levers: {u: [0, u_max]}
  cost: S + I + c*u^2/2
claims:
  theorem_4_1: {when: R0 <= 1, predicts: extinction}
  theorem_4_2:
    when: R0 > 1 and phi >= 0 and xi >= 0
    predicts: endemic_stability
    assumes: [F1, F2]
    where:  # section 7, with b = 1
      a: S2/2
      phi: beta*K + beta*S2 + mu - a*beta - sigma1^2*(a*I2 + K^2)/(2*K^4)
      xi: beta*S2 - a*beta - sigma2^2*a*I2/(2*K^4)
  theorem_5_3:
    when: R0 <= 1 and (p - 1)*sigma^2/2 < 2*(mu + alpha + r) - beta*K
    predicts: moment_decay
    p: 2
    assumes: [F1, F2]
    where:
      sigma: sqrt(sigma1^2*(K - S2)^2 + sigma2^2*(K - I2)^2)/K^2
