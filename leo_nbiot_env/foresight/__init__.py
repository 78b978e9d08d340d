"""What the network can foresee of its load, from the orbits, the registry and its own grants."""
