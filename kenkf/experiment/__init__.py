"""Builds the parts from a config, and runs them: one run, a resumed one, or a sweep."""
