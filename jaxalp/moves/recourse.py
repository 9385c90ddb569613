"""Where one affine rule is loose, cut the best policy's regions further. That costs no plans."""

from __future__ import annotations

from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.refinement import refinements


def refine_recourse(pool: Pool) -> Findings:
    done = None
    while True:
        if (best := pool.best) is not None and best is not done and len(best.plans) > 1:
            done = best
            for better in refinements(pool.context, best):
                if better is not None:
                    yield better
                    done = pool.best
                yield PAUSE
                if pool.best is not done:  # another move has overtaken the refined policy
                    break
        yield PAUSE
