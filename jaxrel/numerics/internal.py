"""What the packages above `numerics` may use, beside its public names. None of it is promised to users."""

from jaxrel.numerics._arguments import check_level, check_quantity, whole_number
from jaxrel.numerics._calculus._arithmetic import balance, matmul
from jaxrel.numerics._calculus._counts import held_at_zero, plus_empty_rows, without_slope_at_zero
from jaxrel.numerics._calculus._linalg import invert_definite, matvec, pivot_floor, sandwich, spread_of
from jaxrel.numerics._calculus._one_sided import (
    interior,
    is_interior,
    mapped_like,
    on_edges,
    times_slope,
    with_derivatives_of,
    with_slope,
    with_slope_from,
    without_curvature,
)
from jaxrel.numerics._calculus._quadrature import integrate_line
from jaxrel.numerics._calculus._roots import bisect
from jaxrel.numerics._calculus._transient import accumulated, ladder, summed_by_group, transient
from jaxrel.numerics._execution._batch import Tuned
from jaxrel.numerics._execution._chunks import Arrays, Chunk, Divide, Report, Span, in_turn, spans
from jaxrel.numerics._execution._loop import DIFFERENTIABLE_STEPS, anywhere, repeat, repeat_at_least
from jaxrel.numerics._execution._once import run_once, unoptimised_flags
from jaxrel.numerics._execution._stragglers import while_each
from jaxrel.numerics._execution._strict import broadcasts, closure_converted, discards_nans
from jaxrel.numerics._parameters._constraints import Constraint, Simplex
from jaxrel.numerics._parameters._module import Module, publish, replaced
from jaxrel.numerics._parameters._pickling import HoldsFunctions, LostFunction
from jaxrel.numerics._parameters._space import (
    Parameter,
    ParameterSpace,
    check_range,
    parameters_of,
    suggest,
    with_values,
)
from jaxrel.numerics._precision import (
    as_float,
    as_numpy_float,
    epsilon,
    held,
    is_traced,
    refuse_dates,
    refuse_derivative,
    warn_if_float32,
)
from jaxrel.numerics._special._beta import beta_log_odds, beta_tails, log_beta_kernel
from jaxrel.numerics._special._gamma import gamma_fall, gamma_log_quantile, gamma_tails, log_lower_series
from jaxrel.numerics._special._gamma_jets import Jet, kernel_jet, tail_jet
from jaxrel.numerics._special._kernels import quick_log
from jaxrel.numerics._special._logspace import (
    evaluate_where,
    expm1,
    log,
    log1mexp_of_log,
    log_exprel,
    log_of_pair,
    normal_hazard,
    normal_logcdf,
    normal_logpdf,
    normal_quantile,
    ratio,
    sigmoid,
)
from jaxrel.numerics._special._stirling import (
    STIRLING_FROM,
    exp_remainder,
    log_kernel,
    log_moment_ratio,
    log_rising,
    stirling_error,
    stirling_series,
)
from jaxrel.numerics._special._tails import (
    SERIES_UP_TO,
    Tails,
    beyond_depth,
    both_tails,
    invert_tails,
    log_fall_integral,
    rough_reach,
    with_ends,
)
from jaxrel.numerics._text import text_table
from jaxrel.numerics._ties import last_tied, later, merged, merged_in_order, snapped, snapped_to_nearest, spread_of_ages
from jaxrel.numerics._types import Array, Numbers, PyTree, Tree
