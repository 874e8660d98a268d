"""Charts, each of which draws on the axes it is given. Only `rendering` loads Matplotlib."""
