"""Datasets become figures. Nothing here computes science."""
