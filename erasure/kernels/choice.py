"""Chooses the kernel."""


def active_kernel() -> str:
    return "numpy"
