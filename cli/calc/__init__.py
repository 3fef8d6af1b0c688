"""One module for each command of `kplusm calc`, named after it, that defines `command`."""
