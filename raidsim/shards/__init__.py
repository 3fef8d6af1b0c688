"""One file as k+m shard files, as parity files beside it, or as fragments in memory."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
