# Another member of Pitchaimani and Rajasekar's family, with constant F1 and a saturating F2.
# The claims that assume the paper's own F1 and F2 are left out of the results.
studies:
  other_noise:
    models: [sir_variable_diffusion]
    definitions:
      F1: sigma1/K
      F2: sigma2/(1 + I)
    parameters: {sigma1: 0.4, sigma2: 0.1}
    paths: 10000
    horizon: 200
