"""Measuring by simulation. Nothing here may use what theory derives."""
