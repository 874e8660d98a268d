"""The model of `kind: umbridge`: a client of the UM-Bridge protocol."""
