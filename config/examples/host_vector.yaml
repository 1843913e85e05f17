# Ross-Macdonald: two closed populations, with noise on host recovery and on vector turnover.
name: host_vector
compartments: [Sh, Ih, Sv, Iv]
infected: [Ih, Iv]
parameters: {bite: 0.3, to_host: 0.5, to_vector: 0.5, gamma: 0.1, mu: 0.2, sigma: 0.3}
transmission: bite
definitions:
  N: Sh + Ih
  host_contact: to_host*Sh*Iv/N
  vector_contact: to_vector*Sv*Ih/N
initial: {Sh: 990, Ih: 10, Sv: 3000, Iv: 0}
flows:
  - {from: Sh, to: Ih, rate: bite*host_contact}
  - {from: Sv, to: Iv, rate: bite*vector_contact}
  - {from: Ih, to: Sh, rate: gamma*Ih, noise: {W1: sigma*Ih*Sh/N}}
  - {from: Iv, to: Sv, rate: mu*Iv, noise: {W2: sigma*Iv*Sv/(Sv + Iv)}}
