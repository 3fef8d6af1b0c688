"""Failure rates and lifetime laws from the records of a fleet of drives."""
