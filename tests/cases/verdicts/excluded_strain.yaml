# Two strains with demographic noise and an Allee host. J excludes I.
name: excluded_strain
compartments: [S, I, R, J]
infected: [I, J]
parameters: {gamma: 0.252, omega: 0.0322, alpha: 0.124, beta: 0.371, gamma2: 0.429, beta2: 0.558, u: 0.0896, r: 0.00603, K: 1.0, Omega: 10000.0}
transmission: beta
definitions: {N: S + I + R + J}
initial: {S: 0.89, I: 0.1, R: 0.0, J: 0.01}
flows:
- from: I
  to: R
  rate: gamma*I
  noise: {W1: sqrt(gamma*I/Omega)}
- {from: R, to: S, rate: omega*R}
- from: I
  rate: alpha*I
  noise: {W3: sqrt(alpha*I/Omega)}
- from: S
  to: I
  rate: beta*S*I/N
  noise: {W4: sqrt(beta*S*I/N/Omega)}
- from: S
  to: J
  rate: beta2*S*J/N
  noise: {W5: sqrt(beta2*S*J/N/Omega)}
- from: J
  to: R
  rate: gamma2*J
  noise: {W6: sqrt(gamma2*J/Omega)}
- {to: S, rate: r*(1 + u)*N^2/K}
- {from: S, rate: r*(u + (N/K)^2)*S}
- from: I
  rate: r*(u + (N/K)^2)*I
  noise: {W9: sqrt(r*(u + (N/K)^2)*I/Omega)}
- {from: R, rate: r*(u + (N/K)^2)*R}
- from: J
  rate: r*(u + (N/K)^2)*J
  noise: {W11: sqrt(r*(u + (N/K)^2)*J/Omega)}
