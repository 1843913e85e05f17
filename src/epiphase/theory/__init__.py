"""What is derived from the flows: equilibria, R0, growth rates, and the truth of claims."""
