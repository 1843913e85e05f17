# SEIR with seasonal transmission, and noise on the infectious that is off by default.
name: seasonal
compartments: [S, E, I, R]
infected: [E, I]
parameters: {b: 0.8, k: 0.5, a: 0.6, g: 0.6, mu: 0.1, amplitude: 0.9, period: 20, sI: 0}
transmission: b
definitions:
  season: 1 + amplitude*cos(2*pi*t/period)
initial: {S: 0.9, E: 0, I: 0.1, R: 0}
flows:
  - {to: S, rate: mu}
  - {from: S, to: E, rate: b*season*S*I}
  - {from: E, to: I, rate: k*E}
  - {from: I, to: R, rate: (g - mu)*I}
  - {from: S, rate: mu*S}
  - {from: E, rate: (a - k)*E}
  - {from: I, rate: mu*I}
  - {from: R, rate: mu*R}
  - {to: I, noise: {W: sI*I}}
