from .catalog import LAWS as LAWS
from .catalog import make_law as make_law
from .catalog import parse_law as parse_law
from .law import Law as Law
