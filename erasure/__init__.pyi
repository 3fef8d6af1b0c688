from .errors import ErasureError as ErasureError
from .errors import InvalidArgument as InvalidArgument
from .errors import Unrecoverable as Unrecoverable
from .layout import Layout as Layout
