name: environment
equations: |
  dS = (gamma*I - beta*S*I) dt
  dI = (beta*S*I - gamma*I) dt
environment: d ln(beta) = theta*(ln(b) - ln(beta)) dt + xi dW
infected: [I]
parameters: {b: 0.9, theta: 0.5, xi: 0.8, gamma: 1}
initial: {S: 0.9, I: 0.1, beta: b}
