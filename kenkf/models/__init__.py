"""Forward models, a file each."""
