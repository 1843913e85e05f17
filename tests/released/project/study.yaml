format_version: 1
x-small: &small {models: [sirs.yaml], paths: 200, horizon: 30, seed: 3}
studies:
  map:
    <<: *small
    description: A phase diagram, refined once
    grid:
      R0: {from: 0.4, to: 3.6, points: 3, scale: log}
      noise: [0.5, 1]
    adaptive: {levels: 1, doublings: 1}
    confidence: 0.99
    chunk_size: 4
    figures: {width: 4, height: 3, dpi: 40, font_size: 7, labels: {noise: intensity}}
  table:
    <<: *small
    cells: cells.csv
    noise: 0.8
    parameters: {omega: 0.2}
    by_model: {sirs: {parameters: {tau: 0.2}, initial: {R: 0}, definitions: {contact: I*S}}}
    dt: 0.02
    extinction_level: 1e-4
    moments: [1]
  scenario:
    <<: *small
    initial: {S: 0.6, I: 0.3}
    definitions: {contact: S*I}
    sample_paths: 1
    densities: true
    printed:
      R0: {value: "3.0", formula: R0, note: as printed}
    control:
      horizon: 3
      stochastic: false
      method: collocation
      cross_check: false
      tolerance: 1e-5
      stochastic_tolerance: 1e-2
      paths: 100
figures: {formats: [png], width: 5, height: 4, dpi: 40, font_size: 8, labels: {sirs: SIRS}}
