"""From a config to the objects that a run needs."""
