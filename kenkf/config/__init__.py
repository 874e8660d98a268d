"""The config: its schema, loading and overrides."""
