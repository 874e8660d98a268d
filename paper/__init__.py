"""The counterparts of the paper's seven figures: `make paper`."""
