"""The model of `kind: command`: an external program, with its input files and its output."""
