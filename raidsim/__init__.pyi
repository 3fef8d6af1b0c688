from .errors import RaidError as RaidError
