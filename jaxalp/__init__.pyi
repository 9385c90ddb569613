# The whole public interface. `__init__.py` reads this file to import each name on first use.
from . import testbeds as testbeds
from .errors import Error as Error
from .errors import Infeasible as Infeasible
from .errors import ModelError as ModelError
from .modelling.hull import hull as hull
from .modelling.model import Model as Model
from .problem.problem import Problem as Problem
from .scenarios.devices import use_devices as use_devices
from .scenarios.evaluation import assign as assign
from .scenarios.evaluation import evaluate as evaluate
