"""The inverse problem: priors, transforms, noise and observations."""
