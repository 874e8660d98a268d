"""The kinds of prior block, a file for each family."""
