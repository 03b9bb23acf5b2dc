"""What the packages above `markov` may use, beside its public names. None of it is promised to users."""

# Laws as clocks: their checks, and one function of many of them.
from jaxrel.markov._renewal._clocks import check_clock, each_law, is_allowed

# One cycle of a semi-Markov model, and the quadrature behind it, for maintenance policies.
from jaxrel.markov._renewal._model import one_cycle
from jaxrel.markov._renewal._panels import following, panel_rule, roughness

# The transitions between two named states, for the labels of a diagram.
from jaxrel.markov._structure import transitions_between

# For models of panels and event logs: their common class, a start, and what they can tell of each transition.
from jaxrel.markov._data._evidence import chances_to_happen, check_histories, refined_rates
from jaxrel.markov._data._records import PanelOrEventLog, by_name
from jaxrel.markov._structure import position_of

# For repairable block diagrams: times and grids as the solvers have them, and the simulator of named components.
from jaxrel.markov._inputs import Times, nan_unless, non_negative
from jaxrel.markov._renewal._clocks import expires_at_once
from jaxrel.markov._renewal._lattice import MARGIN, interpolate
from jaxrel.markov._renewal._model import Grid
from jaxrel.markov._simulation._path import PathSampler, without_derivatives
from jaxrel.markov._simulation._units import UnitProcess, Units
