"""What the packages above `systems` may use, beside its public names. None of it is promised to users."""

# The parts of a structure, to draw it or to refuse one that is too large.
from jaxrel.systems._diagrams._network import Network
from jaxrel.systems._diagrams._structure import diagram_of, gates_of

# For a report on a repairable system: all its curves from one solution, and a simulation that has not yet warned.
from jaxrel.systems._repairable._simulation import first_times, simulated
from jaxrel.systems._repairable._system import curves_of
