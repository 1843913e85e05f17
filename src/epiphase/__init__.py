"""Phase diagrams, thresholds and optimal control for stochastic epidemic models."""

__version__ = "0.1.0"
