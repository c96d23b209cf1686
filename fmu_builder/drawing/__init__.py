"""Pictures of a mechanism."""
