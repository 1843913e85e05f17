"""What is estimated from the paths that the engine runs. It takes nothing from `theory`."""
