"""A model file becomes one validated symbolic Model: parse, check, derive."""
