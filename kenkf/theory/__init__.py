"""The J = ∞ limit of the kinetic method for linear models. It shares no code with the solver."""
