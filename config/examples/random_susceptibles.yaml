# Noise proportional to S keeps the disease-free state random, which moves the threshold.
name: random_susceptibles
compartments: [S, I]
infected: [I]
parameters: {L: 1, mu: 0.5, s1: 0.8, b: 1.5, a: 1, D: 0.85, s2: 0.3}
transmission: b
initial: {S: 2, I: 0.2}
flows:
  - {to: S, rate: L, noise: {W1: s1*S}}
  - {from: S, to: I, rate: b*S*I/(1 + a*S)}
  - {from: S, rate: mu*S}
  - {from: I, rate: D*I}
  - {to: I, noise: {W2: s2*I}}
