# The SIS model of Gray, Greenhalgh, Mao and Pan, "The SIS epidemic model with Markovian switching".
# The growth rate is the mean of beta*N - out over the regimes, with N = S + I = 100.
name: regimes
equations: |
  dS = (out*I - beta*S*I) dt
  dI = (beta*S*I - out*I) dt
regimes:
  dry: {values: {beta: b, out: 0.8}, switch: {wet: q}}
  wet: {values: {beta: 1.2*b, out: 0.2}, switch: {dry: 0.9}}
infected: [I]
parameters: {b: 0.01, q: 0.6}
transmission: b
initial: {S: 90, I: 10}
