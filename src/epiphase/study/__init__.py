"""Study files, grids, chunks of cells, outcomes and datasets."""
