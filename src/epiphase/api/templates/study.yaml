# Run with: epiphase run study.yaml --cores 2
# Then open results/report.html. The map is also in results/noise_map/sis/phase.png.
studies:
  noise_map:
    models: [model.yaml]  # paths from this file, or names from `epiphase models`
    parameters: {gamma: 1}  # these replace the model's own values
    grid:  # an axis is a parameter, R0, or noise: a multiplier on all noise terms
      R0: {from: 0.5, to: 3, points: 21}
      noise: {from: 0, to: 2.5, points: 21}
    precision: 0.05  # of the extinction probability; each cell takes the paths that it needs
    horizon: 100
    seed: 0
