"""The matrix exponential spatial specification, exp(αW)y = Dβ + v."""
