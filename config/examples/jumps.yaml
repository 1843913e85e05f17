# SIR with white noise and compensated jumps. The growth rate is
# beta*Lambda/mu - D - s2^2/2 - nu E[c2 z - ln(1 + c2 z)].
name: jumps
equations: |
  dS = (Lambda - beta*S*I - mu*S) dt + s1*S dW1 + c1*z*S dJ
  dI = (beta*S*I - D*I) dt + s2*I dW2 + c2*z*I dJ
jumps:
  J: {rate: nu, marks: {z: {uniform: [-0.7, 0.9]}}, compensated: true}
infected: [I]
parameters: {Lambda: 1, mu: 0.2, beta: 0.25, D: 0.8, s1: 0.1, s2: 0.3, c1: 0.4, c2: 1, nu: 1.5}
transmission: beta
initial: {S: 4, I: 1}
