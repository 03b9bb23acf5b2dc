"""What the packages above `distributions` may use, beside its public names. None of it is promised to users."""

from jaxrel.distributions._base import (
    draws_shape,
    open_uniform,
    row_terms,
    whole_line,
)
from jaxrel.distributions._combinators._areas import (
    area,
    breaks_of,
    log_failure,
    log_survival,
    log_survival_to_the_start,
    relative_area,
)
from jaxrel.distributions._combinators._base import (
    Combinator,
    Function,
    Wrapper,
    atoms_of,
    check_is_law,
    confined,
    expect_between,
    gaps_of,
    just_before,
    log_between,
    log_density_of,
    log_jump,
    logs_of,
    on_atom,
    parts_of,
    quantile_between,
    quantile_of,
    tails_of,
)
from jaxrel.distributions._combinators._compounds import Compound
from jaxrel.distributions._combinators._empty_shares import through_empty_shares
from jaxrel.distributions._combinators._latent import Latent, latent_of
from jaxrel.distributions._combinators._mixtures import Blend
from jaxrel.distributions._combinators._residual import total_age
from jaxrel.distributions._combinators._stretched import Stretched
from jaxrel.distributions._combinators._tails import (
    Tails,
    from_log_odds,
    log_minus_log,
    log_power,
    log_share,
    log_total,
    settled,
    weighted_sum,
)
from jaxrel.distributions._ends import log_with, mass_passed
from jaxrel.distributions._families._first_passage import log_survivor_share
from jaxrel.distributions._families._gamma import PowerOfGamma
from jaxrel.distributions._fittable import Fittable, Parametrised, short_text
from jaxrel.distributions._location_scale import LocationScale, location_spread_of, sped_up_in_family
from jaxrel.distributions._lost_tails import log_rate, warn_if_nan
from jaxrel.distributions._standard import NORMAL, SMALLEST_EXTREME
from jaxrel.distributions._starts import Lifetimes, lifetimes, location_and_spread
