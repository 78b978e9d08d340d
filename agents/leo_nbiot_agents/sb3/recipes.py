"""The schedule of the learning rate. Saved models hold its name and path, so both must stay."""


def _falling_rate(remaining: float, first: float = 1e-3) -> float:
    return first * max(remaining, 0.02)
