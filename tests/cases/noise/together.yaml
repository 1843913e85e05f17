name: together
description: All four kinds at once, written as flows.
compartments: [S, I]
environment: |
  d ln(beta) = theta*(ln(b) - ln(beta)) dt + xi dW
  dx = -k*x dt + eta dV
regimes:
  dry: {values: {contact: c1, gamma: 0.8}, switch: {wet: 0.6}}
  wet: {values: {contact: c2, gamma: 0.2}, switch: {dry: 0.9}}
jumps:
  J: {rate: nu, marks: {z: {uniform: [-0.7, 0.9]}}, compensated: true}
flows:
  - {to: S, rate: mu}
  - {from: S, rate: mu*S}
  - {from: S, to: I, rate: contact*beta*S*I(t - tau)}
  - {from: I, rate: (mu + gamma + x)*I}
  - {to: I, noise: {W2: sigma*I, J: c*z*I}}
infected: [I]
parameters:
  {b: 1.5, theta: 0.5, xi: 0.4, k: 1, eta: 0.2, c1: 0.8, c2: 1.2, nu: 1, c: 0.5, mu: 0.2, sigma: 0.2, tau: 1}
initial: {S: 0.9, I: 0.1, beta: b, x: 0}
