"""Pictures of a running env."""
