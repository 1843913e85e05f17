"""From chunks to results: outcomes, claims, datasets and tables. Here simulation meets theory."""
