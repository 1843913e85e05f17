# Rajaji, Pitchaimani and Lim, "Stability of stochastic SIRS model with variable diffusion rates".
# The defaults are its Figure 2. The paper has sigma1 = sigma2 = 1.
name: sirs_variable_diffusion
description: SIRS with noise that vanishes at the endemic state
compartments: [S, I, R]
infected: [I]
parameters: {Lambda: 10, mu: 0.4, beta: 0.1, alpha: 0.2, k: 0.3, gamma: 0.1, sigma1: 1, sigma2: 1}
transmission: beta
definitions:
  K: Lambda/mu
  S2: (k + mu + alpha)/beta
  I2: mu*(mu + gamma)*(K - S2)/(k*mu + (mu + gamma)*(alpha + mu))
  F1: sigma1*(S - S2)/K^3
  F2: sigma2*(I - I2)/K^2
initial: {S: 15, I: 2, R: 1}
flows:
  - {to: S, rate: Lambda}
  - {from: S, to: I, rate: beta*S*I, noise: {W1: S*I*F1}}
  - {from: I, to: R, rate: k*I, noise: {W2: I*F2}}
  - {from: R, to: S, rate: gamma*R}
  - {from: S, rate: mu*S}
  - {from: I, rate: (mu + alpha)*I}
  - {from: R, rate: mu*R}
claims:
  theorem_4_1: {when: alpha*mu >= Lambda*beta, predicts: extinction}
  theorem_4_2:
    when: R0 > 1 and phi >= 0 and xi >= 0
    predicts: endemic_stability
    assumes: [F1, F2]
    where: &section_6
      a: mu/gamma
      b: (alpha + 2*mu)/beta + 2*a*S2
      c: (alpha + 2*mu)/(2*k)
      phi: mu + 2*a*mu - sigma1^2*(2*a*K^2 + b*I2)/(2*K^4)
      xi: alpha + mu - sigma2^2*(b*I2 + 2*c*K^2)/(2*K^4)
  theorem_5_1:
    when: R0 > 1 and phi > 0 and xi > 0
    predicts: persistence
    assumes: [F1, F2]
    where: *section_6
