from .errors import ReliabilityError as ReliabilityError
