"""The figures behind the eigensolver's choices, each with its reason."""

# Accuracy

# The relative error in the eigenvalues to aim at, for graphs below so many entries. On a small
# graph more digits cost little.
ACCURACY_BY_ENTRIES = ((100_000, 1e-13), (1_000_000, 1e-6))
# For larger graphs. It is what the residuals can prove, so the bound is a few percent loose. The
# eigenvalues themselves are right to three digits or more, and cuts do not change.
ROUGH = 0.02
# The residual of a loose vector, as a share of the last eigenvalue. That fixes the span of the
# low vectors, which is all that a rounding sees.
LOOSE = 0.05
# Residuals far up the spectrum hardly move the eigenvalues, but they loosen the lower bound. So
# they too must be below this share of the last eigenvalue.
ROUGH_RESIDUAL = 0.01
# Eigenvalues within this share of each other count as one, whose vectors need not be separated.
TIE = 1e-4
# Residuals below so many rounding errors of the largest eigenvalue cannot be told from noise.
NOISE_FLOAT32, NOISE_FLOAT64 = 2, 200
# Ritz values below so many float64 rounding errors of the largest eigenvalue are as good as 0.
NEGLIGIBLE = 10
# Staying in float32 is worth a residual of up to this share of the eigenvalue, on a rough solve.
FLOAT32_ALLOWANCE = 0.01
# A solver divides by degrees, so lower ones are raised to this. Such nodes hold no measurable
# weight, and follow their neighbours afterwards.
FAINTEST = 1e-290

# Stopping

MAX_ITERATIONS = 200  # restarts, unless the user sets another limit
# Vectors count as orthonormal up to this error, far above float32's and far below a duplicate's.
SKEW = 1e-3
# A restart has stalled unless it lowers the best residual so far by this factor.
STALL_RATE = 0.8
# Stalled restarts before the solver leaves float32, leaves LOBPCG, and fails.
PATIENCE_FLOAT32, PATIENCE_LOBPCG, PATIENCE = 3, 4, 12

# Precision

# Float32 has the range for squares of diagonals within this factor of 1, and the digits for
# accuracies coarser than the second figure.
FLOAT32_RANGE, FLOAT32_ACCURACY = 1e9, 1e-7
# Convergence slows within this factor of the noise floor, so the type is widened there.
NEAR_FLOOR = 8
# Without memory for float64, the goal rises to so many times float32's noise floor, provided that
# is below this share of the last eigenvalue. Such residuals are rough, and hardly move the values.
FLOAT32_ONLY_FLOORS, FLOAT32_ONLY_SHARE = 2, 0.1
# Corrections stay in float32 beside float64 vectors if the last eigenvalue is so many times
# float32's noise floor, and the goal is at least this share of it.
CORRECTION_MARGIN, CORRECTION_GOAL = 4, 1e-5

# Width

LANES = 16  # float32 columns in a cache line, the unit in which a product is cheapest
# Small blocks grow by less, or one more vector would double their cost. Each compiles once.
NARROW_WIDTHS = (16, 20, 24, 32, 40, 48)
# Spare columns of a wide block. On a surface they open a gap of the same share.
SPARE_SHARE, LEAST_SPARE = 0.25, 6
# A block is widened if its filter would otherwise need more than so many products.
SLOW_FILTER = 40
# Up to this many nodes, a dense solve takes less time than the tasks of an iterative one.
DENSE_NODES = 400
# The columns at which a solve has a cost of 1 in `paying_tasks`. One that suits a single task
# takes a few seconds, and writes no checkpoint.
UNIT_COST_COLUMNS = 160

# Freed blocks are kept for reuse while all blocks take less than this share of the solver's memory.
# The rest is left to the hierarchy and to checkpoints.
REUSED = 0.6

# Lanczos

# Steps with one vector that estimate the top of the spectrum. On a huge graph each costs half as
# much as a product with a block, so they stop halfway or later once the top is known to this share.
PROBE_STEPS, PROBE_SLACK = 8, 0.035
# The first filter passes this many eigenvectors for each column, as the probe resolves no fewer.
FIRST_PASS = 32
FIRST_DEGREE = 16  # at most; the filter rests on the probe's guess
# The products of a restart grow by this factor, as its Ritz values become reliable.
BUDGET_GROWTH, MAX_BUDGET = 3, 32_000
MAX_DEGREE = 1000  # products in one Dask graph
USUAL_DEPTH = 4  # blocks in a restart; orthogonalising more costs more than a higher degree
MAX_BASIS = 4096  # columns, as the driver diagonalises a matrix of this order
SPARE_BLOCKS = 2  # alive beside those: the Ritz vectors, and a second term of the recurrence
# Converged columns are left out of the filter if at most this share remains. The filter's two
# terms and the copy of those columns then take no more memory than filtering all.
LOCKING = 2 / 3
# A direction joins a basis if this share of its squared length is new. Rounding errors in the
# projected Laplacian grow by the inverse.
LEAST_NEW = 0.01

# LOBPCG

# Above this share of the largest eigenvalue, a filter of low degree does what a cycle would.
TINY = 0.025
STEPS = 10  # in a restart. The search directions are dropped after it, so checkpoints need none.
# The logarithm of the convergence rate, until it has been measured. This is usual on meshes.
EXPECTED_GAIN = 0.8
# A correction joins the basis if its new share is so many rounding errors. Inner products that
# follow from earlier ones have lost some digits.
CANCELLATION = 1e4
# Those errors compound from step to step, so even in float64 the share is at least this.
LEAST_NEW_CORRECTION = 1e-6
# The Ritz values have settled once a step moves them by less than this many times goal^2 / value,
# which is about the error that the goal allows. They also count as settled if a restart
# lowers the worst residual by less than the second factor.
SETTLED, STAGNANT = 4, 3
# Polishing subtracts corrections with this weight, as a cycle may overshoot by a factor of two.
# Its shift, as a share of the last eigenvalue, is so large that lower vectors hardly grow.
DAMPING, POLISH_SHIFT = 0.9, 3
# It goes on while each cycle leaves less than this share of the residuals, as a step would.
POLISH_RATE = 0.6
# Steps aim at this share of the goal, which moves a little with the Ritz values.
AIM = 0.8
# Below this gain, the search directions take more steps to pay, and a restart has so many.
SLOW_GAIN, LONG_STEPS = 0.45, 20
# The preconditioner inverts L + shift M, with this share of the last wanted eigenvalue. That
# slows the last vector a little, and keeps lower ones from dominating its correction.
SHIFT = 0.25
# The least shift, as a share of the largest eigenvalue. It keeps L from being singular.
LEAST_SHIFT = 1e-14
# Blocks as wide as the active columns that a cycle holds: its right side, two iterates, a coarse
# one, and the search directions.
CYCLE_BLOCKS = 4.5
# A filter is never counted on for a relative gap below this: its Krylov basis resolves those.
LEAST_GAP = 0.02

# The cost of a step, in the time that a product spends on one entry and column

ROW_COST = 6  # of a product's row, beside its entries
DENSE_COST = 0.2  # of a multiply-add in the algebra on tall blocks
USUAL_CYCLE = 13  # products, until the hierarchy has been built
DENSE_PASSES = 9  # products of two tall blocks in one step

# The multigrid cycle

# The share of the solver's memory in which the hierarchy is built. Much of it is needed only then.
HIERARCHY_BUILD = 0.35
# Smoothing steps on each level. They damp the spectrum of D^-1 L from the second figure up to 2.
SMOOTHING_DEGREE, SMOOTHING_FROM = 3, 0.25
# A vector that is constant on groups has too much energy, so its correction falls short by about
# this factor (Blaheta, 1988).
OVERCORRECTION = 1.35
# It falls short by less if groups are tight: if less than this share of their weight leaves them.
TIGHT = 0.4
# Two visits to a level undo each other if its correction is scaled by 2 in all.
MOST_OVERCORRECTION = 1.85
# A level is visited twice once the work has fallen by this factor since that was last done. Above
# 2, the cost of a cycle stays in proportion to the graph.
REVISIT = 3.5
# A coarsest level too large for a dense solve is smoothed by so many steps, from this eigenvalue.
STALLED_DEGREE, STALLED_FROM = 8, 0.03

# Starting from guesses

# Guesses are worth making if the probe finds many eigenvalues below this share of the largest.
SMOOTH = 0.05
# The coarse start solves a level with at most this share of the nodes, and at least so many nodes
# for each column.
COARSE_SHARE, COARSE_NODES = 1 / 8, 6
# It stops at this residual, as a share of the last eigenvalue, or after one restart. The coarse
# vectors differ from the true ones by as much.
COARSE_TOLERANCE = 0.3
COARSE_RESTARTS = 4  # on the lowest of those levels, which starts from noise
# Each filter of a cascade has its cutoff this many times below the last one's, and damps what lies
# above by this logarithm. These balance the products of the filters against their number.
CASCADE_RATIO, CASCADE_DAMPING = 8, 3
# No cutoff is below this multiple of the guesses' eigenvalues, so that a filter keeps them.
CASCADE_MARGIN = 2
# Filters on each level of an interpolation. A third would cost more than the steps that it saves.
INTERPOLATION_FILTERS = 2
# Every low eigenvector is mixed into each guess with about this weight. A solve cannot meet a
# tolerance well below it while one of them is missing.
ADMIXTURE = 0.03
# So the residuals must fall to this share of the last eigenvalue, or else by this factor and to
# `LOOSE`. The steps that do so raise a missing eigenvector as much, and Ritz vectors take it up.
REVEALING, LEAST_FALL = 0.005, 10
# The mixture may raise the guesses' Ritz values by this share of the highest. The cascade's last
# filter is repeated at most so often to get there.
NOISE_ENERGY, MORE_FILTERS = 0.1, 2

# Starting from a condensed graph

# It is tried up to so many neighbours a node, from so many nodes for each vector, and is used if it
# keeps at most this share of the nodes.
SPARSE, CONDENSED_NODES, CONDENSED_SHARE = 3.5, 500, 0.4
# On a surface the last eigenvalue is about 1 / the nodes for each vector. A node stays if its own
# quotient is not this many times higher.
CONDENSED_QUOTIENT = 100
# The start is given up if the last eigenvalue passes this share of the eliminated nodes' lowest.
CONDENSED_MARGIN = 0.25
# Its solve stops at this residual, by which lumping the mass errs, or at `LOOSE` on a large graph.
CONDENSED_TOLERANCE = 1e-3
CONDENSED_CYCLES = 3  # each leaves about a third of that error

# A solve that has run this many seconds says that `method: multilevel` is quicker.
SLOW_SECONDS = 30
