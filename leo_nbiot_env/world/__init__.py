"""The stages of a phase up to the candidates, and what a scenario fixes before the first one."""
