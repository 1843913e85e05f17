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
claims:
  theorem_4_1:
    when: threshold < 1 and k*sigma^2 < min(beta*l^2, 4*(b + gamma)*l^2)
    predicts: exponential_extinction
    where:
      k: 1
      l: 1 + alpha1 + alpha2 + alpha3
      threshold: (beta - k*sigma^2/(2*l))/(p*d + r)
  endemic_bound:
    when: R0 > 1
    predicts: time_average
    average: (S - S_star)^2 + (I - I_star)^2
    bound: a*I_star*sigma^2/theta
    where:  # section 5
      loss: p*d + r - (1 - m)*(p*d - b)
      a: 2*(b + loss)*(1 + alpha1*S_star + alpha2*I_star + alpha3*S_star*I_star)/beta
      theta: 2*min(b + gamma, gamma + loss)
