"""The Gaussian likelihood of y = Σλᵢ Wᵢy + Xβ + u, u = ρMu + ε: Newton steps and its maximum."""
