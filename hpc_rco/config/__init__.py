"""The config: its schema, and loading it with overrides."""
