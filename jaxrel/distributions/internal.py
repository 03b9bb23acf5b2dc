"""What the packages above `distributions` may use, beside its public names. None of it is promised to users."""

# For fits: the base of whatever has parameters, starting values, and what is known of particular forms.
from jaxrel.distributions._fittable import Fittable, Parametrised, short_text
from jaxrel.distributions._base import has_mass_at, row_terms
from jaxrel.distributions._by_row import unpaired
from jaxrel.distributions._starts import Lifetimes, lifetimes, location_and_spread, on_line
from jaxrel.distributions._standard import NORMAL, SMALLEST_EXTREME
from jaxrel.distributions._location_scale import LocationScale, location_spread_of, sped_up_in_family
from jaxrel.distributions._location_scale_kernel import expanded_likelihood
from jaxrel.distributions._combinators._latent import Latent, latent_of
from jaxrel.distributions._combinators._mixtures import Blend

# For writing a law that is made from others.
from jaxrel.distributions._base import draws_shape, open_uniform, whole_line
from jaxrel.distributions._combinators._base import Combinator, Function, Wrapper, check_is_law, logs_of
from jaxrel.distributions._combinators._time import Stretched
from jaxrel.distributions._combinators._empty_shares import through_empty_shares
from jaxrel.distributions._families._first_passage import log_survivor_share

# What any law answers, point masses included.
from jaxrel.distributions._combinators._base import atoms_of, gaps_of, log_density_of, parts_of, quantile_of, tails_of
from jaxrel.distributions._combinators._base import expect_between, log_between, quantile_between
from jaxrel.distributions._combinators._base import confined, just_before, log_jump, on_atom

# Arithmetic on a probability and its complement, both as logarithms.
from jaxrel.distributions._combinators._tails import Tails, from_log_odds, log_minus_log, log_power, log_share
from jaxrel.distributions._combinators._tails import log_total, settled, weighted_sum

# For measures of ageing: areas under the tails, and their slopes at the ends of a support.
from jaxrel.distributions._combinators._areas import area, breaks_of, log_failure, log_survival
from jaxrel.distributions._combinators._areas import log_survival_to_the_start, relative_area
from jaxrel.distributions._combinators._residual import total_age
from jaxrel.distributions._ends import log_with, mass_passed
from jaxrel.distributions._lost_tails import log_rate, warn_if_nan

# For dependent systems: a copula at probabilities of which both tails are known.
from jaxrel.distributions._copulas import check_dimensions, copula_cumhazards, copula_partials, copula_tails

# For fits of laws with knots, and of discrete ones.
from jaxrel.distributions._families._spline import levels_off
from jaxrel.distributions._families._piecewise import has_unseen_piece
from jaxrel.distributions._combinators._discrete import Counted, continuous_of, is_discrete
