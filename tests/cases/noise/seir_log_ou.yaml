name: seir_log_ou
equations: |
  dS = (0.1 - beta*S*I - 0.1*S) dt
  dE = (beta*S*I - 0.6*E) dt + sE*E dW1
  dI = (0.5*E - 0.5*I) dt + sI*I dW2
environment: d ln(beta) = 0.5*(ln(0.5) - ln(beta)) dt + 0.8 dW
infected: [E, I]
parameters: {sE: 0, sI: 0}
initial: {S: 0.9, E: 0.05, I: 0.05, beta: 0.5}
