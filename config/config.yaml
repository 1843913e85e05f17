# yaml-language-server: $schema=schemas/study.schema.json
# The default studies. A user's own studies replace them all. See docs/studies.md.

x-sir-figure: &sir_figure
  heading: >-
    Pitchaimani and Rajasekar, “Global analysis of stochastic SIR model with variable diffusion rates”
  models: [sir_variable_diffusion]
  initial: {S: 0.6, I: 0.2, R: 0.2}
  paths: 10000
  dt: 0.01
  horizon: 30
  densities: false

x-sirs-figure: &sirs_figure
  <<: *sir_figure
  heading: >-
    Rajaji, Pitchaimani and Lim, “Stability of stochastic SIRS model with variable diffusion rates”
  models: [sirs_variable_diffusion]
  initial: {S: 15, I: 2, R: 1}

studies:
  noise_map:
    heading: &maps Extinction and persistence
    description: Where noise ends an epidemic that R0 alone would sustain.
    models:
      - sir_two_diffusion
      - sirs_vaccination
      - sir_general_incidence
      - sir_variable_diffusion
      - sirs_variable_diffusion
    by_model:
      # In these two the noise vanishes at the endemic state, so only a small outbreak can die.
      sir_variable_diffusion:
        initial: {S: 3, I: 0.01, R: 0.2}
      sirs_variable_diffusion:
        initial: {S: 22, I: 0.02, R: 1}
        parameters: {sigma1: 18, sigma2: 18}  # at the paper's 1, it takes a multiplier near 60
    grid:
      R0: {from: 0.5, to: 3.5, points: 31}
      noise: {from: 0, to: 6, points: 31}
    precision: 0.04
    horizon: 200

  threshold_gap:
    heading: *maps
    description: >-
      The usual sufficient conditions for extinction and for persistence leave a gap. The derived
      growth rate closes it.
    models: [examples/seir_four_noises.yaml]
    grid:
      R0: {from: 0.1, to: 3.1, points: 21}
      noise: {from: 0, to: 2, points: 17}
    precision: 0.05
    horizon: 200

  metastable:
    heading: *maps
    description: Saturated treatment holds an endemic level although a small infection dies out.
    models: [sir_general_incidence]
    parameters: {A: 1, rho: 0.1, k1: 0, k2: 0, k3: 0, theta: 0, mu: 0.1, r: 2, eta: 10, sigma: 0.01}
    initial: {S: 3, I: 2.5, R: 0}
    grid:
      R0: {from: 0.1, to: 1.55, points: 30}
      noise: {from: 0, to: 20, points: 21}
    paths: 300
    horizon: 200

  stationary:
    heading: *maps
    description: A stationary distribution, and the bound on its distance from the endemic state.
    models: [sirs_vaccination]
    parameters: {beta: 1.5, sigma: 0.6}
    paths: 10000
    horizon: 200

  # El Koufi and El Koufi state the stochastic control problem and give no example.
  feedback_control:
    heading: &control Optimal control
    description: Vaccination and treatment, as a schedule and as feedback under noise.
    models: [sir_general_incidence]
    parameters: {sigma: 0.6}
    horizon: 100
    densities: false
    control: {horizon: 10, stochastic: true, cross_check: true}
  control_against_noise:
    heading: *control
    description: Feedback gains more over a fixed schedule as the noise grows.
    models: [sir_general_incidence]
    grid:
      sigma: {from: 0, to: 0.6, points: 5}
    paths: 500
    control: {horizon: 10, stochastic: true}
  control_map:
    heading: *control
    description: The optimal cost, and the least constant effort that ends a small outbreak.
    models: [sir_general_incidence]
    grid:
      R0: {from: 0.5, to: 6, points: 12}
      noise: {from: 0, to: 3, points: 13}
    paths: 200
    horizon: 100
    control: {horizon: 10}

  # Pitchaimani and Rajasekar. The paper gives no horizons.
  sir_variable_diffusion_figure_1:
    <<: *sir_figure
    parameters: {Pi: 13, alpha: 52, beta: 0.03, mu: 0.013, r: 0.04}
    noise: 0
    paths: 1
    dt: null
    horizon: 500
    printed:
      R0: {value: 0.5763, formula: R0}
      disease-free S: {value: 1000, formula: S_free}
  sir_variable_diffusion_figure_2:
    <<: *sir_figure
    parameters: {Pi: 13, alpha: 13, beta: 0.3, mu: 0.1, r: 0.2}
    noise: 0
    paths: 1
    dt: null
    horizon: 60
    printed:
      R0: {value: 2.9323, formula: R0}
      endemic S: {value: 44.34, formula: S_star}
      endemic I: {value: 0.6442, formula: I_star}
      endemic R: {value: 85.02, formula: R_star}
  sir_variable_diffusion_figure_3:
    <<: *sir_figure
    parameters: {Pi: 10, alpha: 0.25, beta: 0.1, mu: 0.8, r: 0.2}
    printed:
      R0: {value: 1, formula: R0}
      disease-free S: {value: 12.5, formula: S_free}
  sir_variable_diffusion_figure_4:
    <<: *sir_figure
    parameters: {Pi: 10, alpha: 0.15, beta: 0.09, mu: 0.75, r: 0.3}
    printed:
      R0: {value: 1, formula: R0}
      disease-free S: {value: 13.3333, formula: S_free}
  sir_variable_diffusion_figure_5:
    <<: *sir_figure
    parameters: {Pi: 0.3, alpha: 0.2, beta: 0.5, mu: 0.2, r: 0.2}
    horizon: 100
    printed:
      R0: {value: 1.25, formula: R0}
      endemic S: {value: 1.2, formula: S_star}
      endemic I: {value: 0.1, formula: I_star}
      endemic R: {value: 0.2, formula: R_star}
  sir_variable_diffusion_figure_6:
    <<: *sir_figure
    parameters: {Pi: 2, alpha: 0.2, beta: 0.6, mu: 0.3, r: 0.1}
    printed:
      R0 in Example 4.5: {value: 6.6667, formula: R0}
      R0 in the caption: {value: 1.25, formula: R0, note: This is the value of Figure 5.}
      endemic S: {value: 1, formula: S_star}
      endemic I: {value: 2.8333, formula: I_star}
      endemic R: {value: 2.8333, formula: R_star}
  sir_variable_diffusion_figure_7:
    <<: *sir_figure
    description: Theorem 5.3 holds here, yet every moment exponent is 0.
    parameters: {Pi: 5, mu: 0.8, alpha: 0.2, beta: 0.2, r: 0.25}
    printed:
      R0: {value: 1, formula: R0}
      disease-free S: {value: 6.25, formula: S_free}
      sigma: {value: 0.1600, formula: sigma, claim: theorem_5_3}
      limit on sigma: {value: 1.5811, formula: &limit sqrt(4*(mu + alpha + r) - 2*beta*K)}
  sir_variable_diffusion_figure_8:
    <<: *sir_figure
    description: Theorem 5.3 holds here, yet every moment exponent is 0.
    parameters: {Pi: 0.5, mu: 0.4, alpha: 0.05, beta: 0.4, r: 0.05}
    printed:
      R0: {value: 1, formula: R0}
      disease-free S: {value: 1.25, formula: S_free}
      sigma: {value: 0.8, formula: sigma, claim: theorem_5_3}
      limit on sigma: {value: 1, formula: *limit}
  sir_variable_diffusion_figure_9:
    <<: *sir_figure
    parameters: {Pi: 0.5, mu: 0.15, alpha: 0.05, beta: 0.15, r: 0.05}
    horizon: 100
    printed:
      R0: {value: 2, formula: R0}
      endemic S: {value: 1.6667, formula: S_star}
      endemic I: {value: 1, formula: I_star}
      endemic R: {value: 0.6667, formula: R_star}
      sigma: {value: 0.2581, formula: sigma, claim: theorem_5_3}
      limit on sigma: {value: 0, formula: sqrt(abs(4*(mu + alpha + r) - 2*beta*K))}
  sir_variable_diffusion_figures_10_to_12:
    <<: *sir_figure
    description: Optimal vaccination. The paper gives no horizon and no bound; 10 and 0.9 are used.
    parameters: {Pi: 0.001, mu: 0.04, alpha: 0.01, beta: 0.9, r: 0.5, c: 1, u_max: 0.9}
    initial: {S: 6, I: 2, R: 2}
    noise: 0
    paths: 1
    horizon: 10
    control: {horizon: 10, cross_check: true}

  # Rajaji, Pitchaimani and Lim. The paper gives no horizons and no initial state.
  sirs_variable_diffusion_figure_1:
    <<: *sirs_figure
    parameters: {Lambda: 10, mu: 0.55, alpha: 0.45, beta: 0.02, k: 0.1, gamma: 0.1}
    printed:
      R0: {value: 0.3306, formula: R0}
      disease-free S: {value: 18.1818, formula: S_free}
      margin of Theorem 4.1: {value: 0.0475, formula: alpha*mu - Lambda*beta}
  sirs_variable_diffusion_figure_2:
    <<: *sirs_figure
    description: The noise vanishes at the endemic state, so the stationary law is a point mass.
    parameters: {Lambda: 10, mu: 0.4, alpha: 0.2, beta: 0.1, k: 0.3, gamma: 0.1}
    densities: true
    printed:
      R0: {value: 2.7778, formula: R0}
      endemic S: {value: 9.0000, formula: S_star}
      endemic I: {value: 7.6190, formula: I_star}
      endemic R: {value: 4.5714, formula: R_star}
      phi: {value: 3.5928, formula: phi, claim: theorem_4_2}
      xi: {value: 0.5965, formula: xi, claim: theorem_4_2}

  # El Koufi, Adnani, Bennar and Yousfi. The paper gives no horizons and no initial state.
  sirs_vaccination_figure_1:
    heading: &vaccination >-
      El Koufi, Adnani, Bennar and Yousfi, “Dynamical behaviors of a stochastic SIRS epidemic model”
    models: [sirs_vaccination]
    parameters: {sigma: 0.6}
    horizon: 200
    densities: false
    printed:
      threshold:
        value: 0.9375
        formula: threshold
        claim: theorem_4_1
        note: The printed value follows from sigma in place of its square.
  sirs_vaccination_figure_2:
    heading: *vaccination
    description: The paper calls the disease-free state unstable here. The infection slowly dies out.
    models: [sirs_vaccination]
    parameters: {sigma: 0.12}
    horizon: 1000
    densities: false

  # Milunović and Krstić
  cholera:
    heading: &two_diffusions >-
      Milunović and Krstić, “Long time behavior of an two diffusion stochastic SIR epidemic model
      with nonlinear incidence and treatment”
    description: Time is in days. Noise ends an epidemic that persists without it.
    models: [sir_two_diffusion]
    parameters:
      {Lambda: 45.72, mu: 0.084, beta: 0.002, k: 0.5, gamma: 0.2, epsilon: 0.0151, omega: 35,
       alpha: 7, sigma1: sqrt(1e-3), sigma2: sqrt(1e-5)}
    initial: {S: 220, I: 5, R: 0}
    horizon: 30
    sample_paths: 25
    densities: false
    printed:
      R0: {value: 2.27, formula: R0, note: The scan lost its decimal points. Lambda = 47.52 gives 2.27.}
  influenza:
    heading: *two_diffusions
    description: Time is in weeks. Noise ends an epidemic that persists without it.
    models: [sir_two_diffusion]
    parameters:
      {Lambda: 2.75, mu: 0.00027, beta: 1.45e-4, k: 0.7, gamma: 1, epsilon: 0, omega: 500,
       alpha: 0.005, sigma1: sqrt(3e-5), sigma2: 0.1}
    initial: {S: 500, I: 5, R: 0}
    horizon: 7
    sample_paths: 25
    densities: false
    printed:
      R0: {value: 1.47, formula: R0}
