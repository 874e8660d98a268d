"""`make promises`: what a release accepted and stored, today's code accepts and opens."""
