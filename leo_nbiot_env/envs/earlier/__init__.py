"""Ids that have a successor, with all that only they need."""
