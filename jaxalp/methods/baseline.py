from jaxalp.methods.settle import settle
from jaxalp.partition import Partition
from jaxalp.solvers.milp import Effort

def solve_static(search):
    found = settle(search, Partition.whole(search.form.dimension))
    if search.offer(found, "static"):
        search.static = search.best
