"""Forward models: a file for each that is small, and a package for each of the others."""
