"""Laws of the time to failure: what they predict, how they age, and how well they fit a sample."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
