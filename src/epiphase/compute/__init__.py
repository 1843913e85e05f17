"""What one job computes for a chunk of cells: their ensembles, or their control problems."""
