"""How likely the data are, given the residuals and the noise's own parameters."""
