name: age_groups
description: SEIR in three age classes, with a contact matrix from a table
groups: [child, adult, senior]
compartments: [S, E, I, R]
infected: [E, I]
parameters:
  beta: 0.05                    # the chance of infection in one contact
  C: contacts.csv               # C[i,j]: daily contacts of one person in i with people in j
  N: [0.2, 0.6, 0.2]
  kappa: 1/3
  gamma: [1/4, 1/5, 1/7]
  omega: 1/100                  # immunity wanes
  sigma: 0.3
transmission: beta
definitions:
  force[i]: beta*sum(j, C[i,j]*I[j]/N[j])
initial:
  S[i]: N[i] - I[i]
  E: 0
  I: [0, 0.001, 0]
  R: 0
flows:
  - from: S[i]
    to: E[i]
    rate: force[i]*S[i]
    noise:
      W[i]: sigma*force[i]*S[i]
  - {from: "E[i]", to: "I[i]", rate: "kappa*E[i]"}
  - {from: "I[i]", to: "R[i]", rate: "gamma[i]*I[i]"}
  - {from: "R[i]", to: "S[i]", rate: "omega*R[i]"}
