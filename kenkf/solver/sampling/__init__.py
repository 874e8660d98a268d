"""The parts of `smc`: tempering, Metropolis sweeps and their proposals."""
