# SIS with a log-Ornstein-Uhlenbeck rate of transmission. The growth rate is
# b exp(xi^2/(4 theta)) - gamma, so noise lets the infection persist although R0 = b/gamma < 1.
name: random_rate
equations: |
  dS = (gamma*I - beta*S*I) dt
  dI = (beta*S*I - gamma*I) dt
environment: |
  d ln(beta) = theta*(ln(b) - ln(beta)) dt + xi dW
infected: [I]
parameters: {b: 0.9, gamma: 1, theta: 0.5, xi: 0.8}
transmission: b
initial: {S: 0.9, I: 0.1, beta: b}
