"""One rule for every adjustment that is estimated with noise, and is often not needed."""


def belief(value: float, variance: float) -> float:
    """How much of an estimate to keep: none within one standard error of zero, all when far out."""
    return 1 - variance / value**2 if value**2 > variance else 0.0
