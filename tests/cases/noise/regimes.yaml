name: regimes
description: The SIS model of Gray, Greenhalgh, Mao and Pan (2012), with S + I = 100.
equations: |
  dS = (out*I - beta*S*I) dt
  dI = (beta*S*I - out*I) dt
regimes:
  one: {values: {beta: beta1, out: 0.8}, switch: {two: q12}}
  two: {values: {beta: beta2, out: 0.2}, switch: {one: q21}}
infected: [I]
parameters: {beta1: 0.01, beta2: 0.012, q12: 0.6, q21: 0.9}
initial: {S: 90, I: 10}
