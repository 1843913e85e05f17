# A stochastic compartment model. Try: epiphase analyze model.yaml
name: sis
equations: |  # plain text, Unicode or LaTeX; Itô; one name, one Wiener process
  dS = (gamma*I - beta*contact) dt - sigma*contact dW
  dI = (beta*contact - gamma*I) dt + sigma*contact dW
infected: [I]
parameters: {beta: 3, gamma: 1, sigma: 1}
transmission: beta  # the parameter that an R0 axis solves for
definitions:  # named expressions
  contact: S*I
initial: {S: 0.5, I: 0.5}
claims:  # optional: a published condition, drawn over the map and checked
  classical: {when: R0 < 1, predicts: extinction}
