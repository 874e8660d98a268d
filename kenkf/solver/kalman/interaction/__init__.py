"""The parts of `kinetic`: subsets, the drift and the diffusion."""
