"""What the packages above `planning` may use, beside its public names. None of it is promised to users."""

# For the plot of a cost curve.
from jaxrel.planning._maintenance._policy import ages_to_draw
