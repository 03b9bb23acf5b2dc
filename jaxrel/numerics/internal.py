"""What the packages above `numerics` may use, beside its public names. None of it is promised to users."""

# Types, the caller's precision, checks of arguments, and text.
from jaxrel.numerics._types import Array, Numbers, PyTree, Tree
from jaxrel.numerics._precision import as_float, as_numpy_float, epsilon, held, is_staged, is_traced, refuse_dates
from jaxrel.numerics._precision import refuse_derivative, warn_if_float32
from jaxrel.numerics._arguments import check_level, check_quantity, whole_number
from jaxrel.numerics._text import suggest, text_table

# Modules whose fields are parameters, and the space in which these are searched.
from jaxrel.numerics._parameters._module import Module, publish, replaced
from jaxrel.numerics._parameters._pickling import HoldsFunctions, LostFunction
from jaxrel.numerics._parameters._constraints import Constraint, Simplex
from jaxrel.numerics._parameters._space import Parameter, ParameterSpace, check_range, parameters_of, with_values

# Elementary and special functions whose values and derivatives hold in the tails.
from jaxrel.numerics._special._logspace import evaluate_where, expm1, log, log1mexp_of_log, log_exprel, log_of_pair
from jaxrel.numerics._special._logspace import normal_hazard, normal_logcdf, normal_logpdf, normal_quantile
from jaxrel.numerics._special._logspace import ratio, sigmoid
from jaxrel.numerics._special._stirling import exp_remainder, log_kernel, log_moment_ratio, log_rising
from jaxrel.numerics._special._stirling import STIRLING_FROM, polynomial, stirling_series
from jaxrel.numerics._special._tails import Tails, with_ends
from jaxrel.numerics._special._gamma import gamma_log_quantile, gamma_tails
from jaxrel.numerics._special._log_gamma import LogGamma
from jaxrel.numerics._special._beta import beta_log_odds, beta_tails, log_beta_kernel

# The arithmetic of fast kernels.
from jaxrel.numerics._special._gamma_jets import Jet, kernel_jet, near_tail_jet, tail_jet
from jaxrel.numerics._special._kernels import greatest, quick_log, side_by_side
from jaxrel.numerics._special._quickened import quickened, quickens, sum_to_second_order

# Quadrature, roots, small matrices, and the matrix exponential of a generator.
from jaxrel.numerics._calculus._quadrature import integrate_line
from jaxrel.numerics._calculus._roots import bisect, nearby_root
from jaxrel.numerics._calculus._linalg import invert_definite, matmul, matvec, pivot_floor, sandwich, spread_of
from jaxrel.numerics._calculus._transient import accumulated, balance, ladder, summed_by_group, transient

# One-sided derivatives at the edge of a range, and at a count of 0.
from jaxrel.numerics._calculus._one_sided import interior, is_interior, mapped_like, on_edges, times_slope
from jaxrel.numerics._calculus._one_sided import with_derivatives_of, with_slope, with_slope_from, without_curvature
from jaxrel.numerics._calculus._counts import held_at_zero, plus_empty_rows, without_slope_at_zero

# The one rule for ages that are equal but for rounding.
from jaxrel.numerics._ties import last_tied, later, merged, merged_in_order, snapped, snapped_to_nearest, spread_of_ages

# Loops under `vmap`, compilation, and marks for what JAX's optional checks would refuse.
from jaxrel.numerics._execution._loop import DIFFERENTIABLE_STEPS, anywhere, repeat, repeat_at_least, while_each
from jaxrel.numerics._execution._loop import one_at_a_time
from jaxrel.numerics._execution._devices import kept_on_device, on_accelerator
from jaxrel.numerics._execution._batch import Tuned, few_on_host
from jaxrel.numerics._execution._blocks import is_key
from jaxrel.numerics._execution._footprint import power_of_two_above
from jaxrel.numerics._execution._members import each_member
from jaxrel.numerics._host._lazy import lazy_filter_jit, lazy_jit, run_once, unoptimised_flags
from jaxrel.numerics._execution._strict import broadcasts, closure_converted, discards_nans

# Long work as chunks that a caller may store or share.
from jaxrel.numerics._execution._chunks import Arrays, Chunk, Divide, Report, Span, in_turn, over_spans, spans
