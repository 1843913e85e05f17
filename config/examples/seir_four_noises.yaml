# The usual stochastic SEIR model, with the two sufficient conditions that papers prove for it.
# They leave a gap, which the derived growth rate closes.
name: seir_four_noises
description: SEIR with proportional noise on every compartment
compartments: [S, E, I, R]
infected: [E, I]
parameters:
  {Lambda: 1, beta: 0.1, mu: 0.1, eps: 0.5, gamma: 0.3, alpha: 0.1,
   s1: 0.2, s2: 0.3, s3: 0.3, s4: 0.1}
transmission: beta
initial: {S: 8, E: 1, I: 1, R: 0}
flows:
  - {to: S, rate: Lambda}
  - {from: S, to: E, rate: beta*S*I}
  - {from: E, to: I, rate: eps*E}
  - {from: I, to: R, rate: gamma*I}
  - {from: I, rate: alpha*I}
  - {from: S, rate: mu*S}
  - {from: E, rate: mu*E}
  - {from: I, rate: mu*I}
  - {from: R, rate: mu*R}
  - {to: S, noise: {B1: s1*S}}
  - {to: E, noise: {B2: s2*E}}
  - {to: I, noise: {B3: s3*I}}
  - {to: R, noise: {B4: s4*R}}
claims:
  condition_1:
    when: v1 < 2*mu and max(a*excess, b*excess) + b*sqrt(R0)*swing < damping
    predicts: exponential_extinction
    where:
      a: mu + eps
      b: mu + gamma + alpha
      v1: (noise*s1)^2
      excess: sqrt(R0) - 1
      swing: sqrt(v1/abs(2*mu - v1))
      damping: (noise*s2*s3)^2/(2*(s2^2 + s3^2))
  condition_2:
    when: Lambda*beta*eps > (mu + v1/2)*(mu + eps + v2/2)*(mu + gamma + alpha + v3/2)
    predicts: persistence
    where:
      v1: (noise*s1)^2
      v2: (noise*s2)^2
      v3: (noise*s3)^2
