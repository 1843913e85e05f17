# SIS in a closed population, with noise on transmission and treatment as a lever.
name: sis
compartments: [S, I]
infected: [I]
parameters: {beta: 3, gamma: 1, sigma: 1.2, u_max: 1, c: 1}
transmission: beta
definitions: {contact: S*I}
initial: {S: 0.5, I: 0.5}
flows:
  - {from: S, to: I, rate: beta*contact, noise: {W: sigma*contact}}
  - {from: I, to: S, rate: (gamma + u)*I}
control:
  levers: {u: [0, u_max]}
  cost: I + c*u^2/2
claims:
  classical: {when: R0 < 1, predicts: extinction}
