"""What is derived from the equation: equilibria, R0, growth rates, and the truth of claims."""
