"""From a study's cells to jobs: their costs, resources and hashes."""
