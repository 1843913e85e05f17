"""The time to a map of extinction probability, with every cell within 0.02 of a fine one."""
