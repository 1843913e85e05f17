"""Running Snakemake so that a run can be stopped at any moment, and taken up again."""
