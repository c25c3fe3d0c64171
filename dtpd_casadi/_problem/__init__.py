"""The problem as plain data, and the arithmetic on it that every stage uses."""

from .arrays import Floats, Ints, Mask, Sparse, eigh, entry_rows, for_csgraph, max_by, selection, significant, sum_by
from .buffered import Buffered
from .digests import digest, fingerprint
from .forms import (
    NOISE,
    accurate_sum,
    alike,
    assemble,
    beside,
    best_of_each,
    canonical,
    common_range,
    divided,
    form_range,
    is_bare,
    leading,
    lengths,
    long_linear_rows,
    multiples,
    nonlinear_rows,
    nonlinear_variables,
    rounding,
    sum_of_others,
    widened,
    within_rows,
)
from .magnitudes import geometric_scales, lower_quartile, scaled_limits, typical_sizes
from .portable import coarse, solve_alike
from .problem import Names, Problem, dot
from .symbolic import functions, to_dm
from .terms import OBJECTIVE, PRODUCT, SQUARE, Terms, argument_rows, make_shape
