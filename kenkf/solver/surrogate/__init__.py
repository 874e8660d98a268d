"""The parts of `emulator`: the surrogate of the residuals, its sampler, its test, its next runs.

A constant that is called "tuned" has no derivation: it was chosen on the problems of
validation/emulator.py and validation/hard_posteriors.py, but for the unseen ones.
"""
