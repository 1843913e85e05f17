"""The integrator: the step that is generated for a model, the time loop, and the random numbers."""
