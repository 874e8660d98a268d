"""The parts of `emulator`: the surrogate of the residuals, its sampler, its test, its next runs."""
