"""What the packages above `markov` may use, beside its public names. None of it is promised to users."""

from jaxrel.markov._renewal._clocks import check_clock, each_law, is_allowed
from jaxrel.markov._renewal._panels import following, panel_rule, roughness, tolerance
