# SIR in which infections come from those who were infectious a time tau ago, as through a vector.
name: delay
equations: |
  dS = (Lambda - beta*S*I(t - tau) - mu*S) dt
  dI = (beta*S*I(t - tau) - D*I) dt + sigma*I dW
infected: [I]
parameters: {Lambda: 1, mu: 0.2, beta: 0.25, D: 0.8, tau: 2, sigma: 0.5}
transmission: beta
initial: {S: 4, I: 0.5}
