# The whole public interface. `__init__.py` reads this file to import each name on first use.
from .errors import Error as Error
from .errors import Infeasible as Infeasible
from .errors import ModelError as ModelError
from .problem.problem import Problem as Problem
