"""The main numbers by which a search trades quality against time. None can make a claim wrong.

They were chosen on the benchmarks of the manual. Work is in the units of `solvers.work`. Limits
on size, and the settings of a single step or solver, stand beside the code that they serve.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """How `auto` shares its work among the moves."""

    turn: float = 400
    """The work after which a move should pause, so that it does not keep the others waiting."""

    negligible: float = 2e-4
    """A gain that is not worth working for, as a share of the gain over the static plan."""

    favour: float = 8
    """A move that has just made a real gain gets this many times the work of one that has not."""

    kept: int = 6
    """The pool keeps this many of the best layouts, and as many candidates."""

    optimism: float = 0.8
    """A layout gets exact plans if it would be the best after losing this share of the least
    that integrality has cost any layout."""

    first_restarts: int = 4
    """Restarts that begin from the static plan. Each later batch begins from the best policy so
    far, and doubles the count, so that a large cluster has work too."""


@dataclass(frozen=True)
class Stopping:
    """When `auto` stops. See `auto.patience`."""

    work: tuple[float, float] = 150, 1_000
    """The patience for the smallest problems, and for all but small ones."""

    per_term: float = 2
    """In between, it is this much for each plan and each term of the model."""

    per_difficulty: float = 1.5
    """So many times the work of the static plan is added, which tells how hard a problem is."""

    hope: tuple[float, float] = 0.7, 2
    """Hope is √(2 × the gap to the bound / the gain). Below 1 it shortens patience, down to the
    first of these. From the second, every move gets its first turn, whatever that takes."""

    first_turn: float = 1.5
    """A move's first turn may come this many times later than another."""

    attempts: int = 60
    """However cheap they are, so many attempts without a real gain end the search too."""

    gain: float = 0.02
    """A real gain is this share of the gain over the static plan, or of the gap to the bound if
    that is less."""

    least_scale: float = 0.15
    """That gap counts as at least this share of the gain over the static plan."""

    most_gain: float = 0.25
    """The share grows with the cube of the work so far, up to this."""

    most_work: float = 11_000
    """No attempt begins after this much work, once something has gained or little can be."""


@dataclass(frozen=True)
class Groundwork:
    """What the static plan and the bound may take."""

    time_share: float = 0.25
    """Of a time limit, the most that the static plan takes from the method. So may the bound."""

    static_nodes: int = 5_000
    """Nodes of SCIP's full search for the static plan, if that plan is the answer. If it is only
    the yardstick for K plans, it gets a fifth of them."""

    dear: float = 50
    """If a table's first plan takes more work, the method runs before that plan is improved."""

    ascent: float = 200
    """Work for the LPs that look for hard scenarios."""

    thorough: float = 3_000
    """Work for a longer job: bounding a table's rows, column generation, or more affine rules."""

    stacked_scenarios: int = 8
    """Hard scenarios of Ξ in the program that suggests a first stage."""

    stacked_rows: int = 100
    """Rows of a table in that program."""

    decomposed_rows: int = 500
    """Rows that choose a first stage together, with all later decisions as recourse."""


@dataclass(frozen=True)
class Routes:
    """How plans with recourse are found for a table. Terms are the model's, times the rows."""

    small_terms: int = 10_000
    """Up to here the extensive form is the quickest way, with integers too."""

    most_terms: int = 800_000
    """Up to here it beats cuts that take an LP for each row. It then needs about ten seconds."""

    sample: int = 200
    """Of a table that is over twice as long and has dear rows, this many give the first plans."""

    few_integers: int = 40
    """Cuts soon settle so many. With more, the model is solved at single scenarios first."""

    tails: tuple[float, ...] = 1, 1 / 2, 1 / 4, 1 / 8
    """Those scenarios are the means of these shares of the rows, the dearest."""

    little: float = 0.02
    """If fitting a plan to all rows gains less than this share, no dearer scenario is tried."""

    cuts: int = 64
    """Cuts in a round, where they are dear: one for each block and each group of rows."""


@dataclass(frozen=True)
class Boundaries:
    """How cuts are chosen and moved. Lengths are for unit normals in the unit box."""

    cut_work: float = 50
    """After two directions, more are tried for a cut until they have taken this much work."""

    radii: tuple[float, float] = 0.08, 0.2
    """The trust region's first and largest radius."""

    reach: float = 6
    """All later rounds of the trust region seldom gain more than this many times the next."""

    steps: tuple[int, int] = 10, 40
    """The fewest and the most steps of Adam through the duals. With fewer it cannot settle."""

    rates: tuple[float, float] = 0.03, 0.002
    """Adam's first and last step."""

    softness: tuple[float, float] = 0.1, 0.005
    """First and last temperature of the maximum over plans, as a share of the gain to be had."""

    blur: tuple[float, float] = 0.04, 0.01
    """First and last width of a boundary, when the rows of a table are routed softly."""

    lean: float = 0.2
    """How far each step moves the rows' probabilities towards those that the risk counts."""


@dataclass(frozen=True)
class Menus:
    """How plans are chosen before their rule."""

    trials: int = 6
    """Plans that are tried exactly in one slot of a menu, the most promising first."""

    blends: int = 15
    """Blends that are tried in one slot. Each takes one small LP."""

    smoothing: float = 0.8
    """In column generation, the weight of the hardest scenario so far beside the menu's worst."""

    scenarios: int = 64
    """Scenarios of Ξ that a menu must cover at first. Those that it misses join them."""

    rows: int = 4_000
    """Of a longer table, this many rows choose the menu."""

    library: int = 30
    """Rows whose own best plans a menu is first chosen from, at least."""

    short_table: int = 400
    """Of a table with no more rows, every row's own best plan is tried."""

    handful: int = 10
    """A table of so few rows is solved exactly, if that takes no more than a few seconds."""

    step: float = 0.3
    """A cost level that is aimed for lies at most this share of the way to the bound."""


@dataclass(frozen=True)
class Learning:
    """How a rule is learned from a table, and judged."""

    rows: int = 20_000
    """Of a longer table, this many rows train the rule. The plans are fitted to all of it."""

    dear_rows: int = 1_000
    """And this many, if each takes an LP of its own."""

    drawn_rows: int = 300
    """Rows that are drawn near those of a short table, and priced, to train a rule."""

    most_copies: int = 3
    """But no more than so many for each of its rows."""

    reach: float = 0.35
    """A drawn row lies this share of the difference of two rows away: half a standard deviation."""

    label_penalties: tuple[float, ...] = 1e-2, 1e-3
    """Of the squared slopes, in a logistic regression."""

    library: int = 16
    """Plans that suit single rows are collected: this many for each plan that is wanted."""

    predictions: int = 2_000
    """Predicted rows, on which the first menu is chosen from that library."""

    leaf_share: float = 0.3
    """A leaf of the steadiest trees holds at least this share of an even part of the rows."""

    leaves_per_plan: int = 3
    """Leaves of a tree in which several share a plan."""

    penalties: tuple[float, float] = 1e-2, 3e-4
    """Prices, in training, for leaving the scores of the regression."""

    folds: int = 5
    """One stretch of the table in this many is held back in turn."""

    stretches: int = 20
    """Runs of neighbouring rows. Neighbours in time are alike, so rows that were held back one by
    one would flatter a flexible rule."""

    enough_rows: int = 2_000
    """No further fold begins once this many rows have been held back."""

    folds_work: float = 3_000
    """Nor does a third fold begin after this much work."""

    evidence: tuple[float, float] = 2.5, 0.75
    """Standard errors by which a rule must beat one plan, and a rule of a steadier kind."""

    rout: float = 3
    """A rule that any other beats by so many standard errors sits out the later folds."""


SCHEDULE, STOPPING, GROUNDWORK, ROUTES = Schedule(), Stopping(), Groundwork(), Routes()
BOUNDARIES, MENUS, LEARNING = Boundaries(), Menus(), Learning()
