# The systems of the built-in models, in the notation of their papers.
sir_general_incidence:
  latex: |
    $$(10) \quad \begin{cases}
    dS(t) = \left[ A - \rho S(t) - \frac{\beta S(t)I(t)}{1+k_1S(t)+k_2I(t)+k_3S(t)I(t)} - u_1(t)S(t) \right] dt - \frac{\sigma S(t)I(t)}{f(S,I)} dW(t), \\
    dI(t) = \left[ \frac{\beta S(t)I(t)}{f(S,I)} - (\rho + \theta + \mu + u_2(t))I(t) - \frac{rI(t)}{1+\eta I(t)} \right] dt \\
    \quad + \frac{\sigma S(t)I(t)}{f(S,I)} dW(t), \\
    \frac{dR(t)}{dt} = (\mu + u_2(t))I(t) + \frac{rI(t)}{1+\eta I(t)} + u_1(t)S(t) - \rho R(t),
    \end{cases}$$
  plain: |
    dS = (A - (rho + u1)*S - beta*S*I/f) dt - sigma*S*I/f dW
    dI = I*(beta*S/f - rho - theta - mu - u2 - r/(1 + eta*I)) dt + sigma*S*I/f dW
    dR = ((mu + u2)*I + r*I/(1 + eta*I) + u1*S - rho*R) dt
sir_two_diffusion:
  latex: |
    \begin{equation}\label{eq:model} \left\{ \begin{array}{ll}
    \mathrm{d}S &= \Big(\Lambda - \mu S - \dfrac{\beta SI}{1 + kI}\Big)\mathrm{d}t - \dfrac{\sigma_{1} SI}{1 + kI}\,\mathrm{d}W_{1}(t), \\[2mm]
    \mathrm{d}I &= \Big(\dfrac{\beta SI}{1 + kI} - (\mu + \varepsilon + \gamma)I - \dfrac{\alpha I}{\omega + I}\Big)\mathrm{d}t \\
      &\quad + \dfrac{\sigma_{1} SI}{1 + kI}\,\mathrm{d}W_{1}(t) - \dfrac{\sigma_2 I}{\omega + I}\,\mathrm{d}W_2(t), \\
    \mathrm{d}R &= \Big(\gamma I + \dfrac{\alpha I}{\omega + I} - \mu R\Big) d t + \dfrac{\sigma_2 I}{\omega + I} d W_2(t).
    \end{array} \right. \end{equation}
  plain: |
    dS = [Λ − μS − βSI/(1 + kI)] dt − σ₁SI/(1 + kI) dW₁,
    dI = [βSI/(1 + kI) − DI − αI/(ω + I)] dt + σ₁SI/(1 + kI) dW₁ − σ₂I/(ω + I) dW₂,
    dR = [γI + αI/(ω + I) − μR] dt + σ₂I/(ω + I) dW₂.    (2.1)
sir_variable_diffusion:
  latex: |
    \begin{aligned} dS &= (\Pi - \mu S - \beta SI - uS) dt - SIF_1(S, I, R)dW_1, \\ dI &= (\beta SI - (\mu + \alpha + r)I) dt + SIF_1(S, I, R)dW_1 - IF_2(S, I, R)dW_2, \\ dR &= ((\alpha + r)I - \mu R + uS) dt + IF_2(S, I, R)dW_2. \end{aligned} \quad (1.3)
  plain: |
    dS = (Pi - mu S - beta S I - u S) dt - S I F1 dW1
    dI = I (beta S - (mu + alpha + r)) dt + I (S F1 dW1 - F2 dW2)
    dR = ((alpha + r) I - mu R + u S) dt + I F2 dW2
sirs_vaccination:
  latex: |
    \begin{align*}
    dS &= \left( -\frac{\beta SI}{f(S,I)} - bS + (1 - m)pdI + b(1 - m)(S + R) + \gamma R \right) dt - \frac{\sigma SI}{f(S,I)} dW(t), \\
    dI &= \left( \frac{\beta SI}{f(S,I)} - (pd + r)I \right) dt + \frac{\sigma SI}{f(S,I)} dW(t), \\
    dR &= (rI - bR + dmpI + mb(S + R) - \gamma R) dt. \tag{3}
    \end{align*}
  plain: |
    dS = (-beta*S*I/f - b*S + (1 - m)*p*d*I + b*(1 - m)*(S + R) + gamma*R) dt - sigma*S*I/f dW
    dI = (beta*S*I/f - (p*d + r)*I) dt + sigma*S*I/f dW
    dR/dt = r*I - b*R + d*m*p*I + m*b*(S + R) - gamma*R
sirs_variable_diffusion:
  latex: |
    $$dS = (\Lambda - \beta SI - \mu S + \gamma R) dt - \sigma_1 \left(\frac{\mu}{\Lambda}\right)^3 SI(S - S_2) dW_1,$$

    $$dI = (\beta SI - (k + \mu + \alpha)I) dt + \sigma_1 \left(\frac{\mu}{\Lambda}\right)^3 SI(S - S_2) dW_1$$
    $$- \sigma_2 \left(\frac{\mu}{\Lambda}\right)^2 I(I - I_2) dW_2, (1.2)$$

    $$dR = (kI - (\mu + \gamma)R) dt + \sigma_2 \left(\frac{\mu}{\Lambda}\right)^2 I(I - I_2) dW_2.$$
  plain: |
    dS = (Lambda - beta*S*I - mu*S + gamma*R) dt - S*I*F1 dW1
    dI = (beta*S*I - (k + mu + alpha)*I) dt + S*I*F1 dW1 - I*F2 dW2
    dR = (k*I - (mu + gamma)*R) dt + I*F2 dW2
