"""What the packages above `planning` may use, beside its public names. None of it is promised to users."""

from jaxrel.planning._maintenance._policy import StepCurve
