# A map for each example model: epiphase run config/examples/studies.yaml
x-map: &map
  grid:
    R0: {from: 0.5, to: 3, points: 16}
    noise: {from: 0, to: 2, points: 11}
  paths: 300

studies:
  examples:
    <<: *map
    models: [sis.yaml, seir.yaml, host_vector.yaml, random_susceptibles.yaml]
  random_rates_and_jumps:
    <<: *map
    models: [random_rate.yaml, jumps.yaml]
  regimes:
    <<: *map
    models: [regimes.yaml]
    grid:
      b: {from: 0.001, to: 0.012, points: 12}
      q: {from: 0.1, to: 10, points: 11, scale: log}
  delay:
    <<: *map
    models: [delay.yaml]
    grid:
      R0: {from: 0.5, to: 3, points: 16}
      tau: {from: 0, to: 5, points: 11}
  seasons:
    <<: *map
    models: [seasonal.yaml]
    grid:
      b: {from: 0.6, to: 1, points: 17}
      amplitude: {from: 0, to: 1, points: 11}
    horizon: 2000
    paths: 1  # this model has no noise by default
  small_outbreaks:
    models: [demographic.yaml]
    grid:
      R0: {from: 0.5, to: 4, points: 15}
    horizon: 30
  parameter_sets:
    models: [sis.yaml]
    cells: cells.csv
  uncertainty:  # which parameters matter, and how likely extinction is
    models: [host_vector.yaml]
    sample:
      points: 256
      ranges:
        bite: {from: 0.1, to: 0.8}
        to_host: {share: 50%}
        gamma: {from: 0.05, to: 0.3, peak: 0.1}
        mu: {from: 0.05, to: 0.5, scale: log}
        sigma: {mean: 0.4, sd: 0.15, from: 0}
    paths: 200
