from .durability.analysis import analyze as analyze
from .errors import ReliabilityError as ReliabilityError
from .kofn import k_out_of_n as k_out_of_n
