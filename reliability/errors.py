"""The errors of this package."""


class ReliabilityError(ValueError):
    """Input that cannot be analyzed. The message names the cause."""
