from .butterflies import Butterfly as Butterfly
from .butterflies import butterfly as butterfly
from .routing import Route as Route
from .routing import hypercube_route as hypercube_route
from .spares import SparedFabric as SparedFabric
from .spares import crossbar as crossbar
from .spares import hypercube as hypercube
from .spares import mesh as mesh
