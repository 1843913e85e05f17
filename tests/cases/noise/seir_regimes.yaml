name: seir_regimes
equations: |
  dS = (0.1 - beta*S*I - 0.1*S) dt
  dE = (beta*S*I - 0.6*E) dt + sE*E dW1
  dI = (0.5*E - 0.5*I) dt + sI*I dW2
regimes:
  low: {values: {beta: 0.1}, switch: {high: 0.3}}
  high: {values: {beta: 1.5}, switch: {low: 0.4}}
infected: [E, I]
parameters: {sE: 0.2, sI: 0.3}
initial: {S: 0.9, E: 0.05, I: 0.05}
