# SEIR with independent noise on the two infected compartments. S = 1 when free of disease.
name: seir
compartments: [S, E, I, R]
infected: [E, I]
parameters: {b: 1, k: 0.5, a: 0.6, g: 0.6, mu: 0.1, sE: 0.8, sI: 0.8}
transmission: b
initial: {S: 0.9, E: 0, I: 0.1, R: 0}
flows:
  - {to: S, rate: mu}
  - {from: S, to: E, rate: b*S*I}
  - {from: E, to: I, rate: k*E}
  - {from: I, to: R, rate: (g - mu)*I}
  - {from: S, rate: mu*S}
  - {from: E, rate: (a - k)*E}
  - {from: I, rate: mu*I}
  - {from: R, rate: mu*R}
  - {to: E, noise: {W1: sE*E}}
  - {to: I, noise: {W2: sI*I}}
