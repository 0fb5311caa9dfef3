"""Systems of equations: SUR, 2SLS and 3SLS, with spatial lags and spatial errors."""
