"""Driving runs and sweeps: the loop, recording, resuming, and the entry points."""
