"""The warning of a solver that gives up."""


class AccuracyWarning(UserWarning):
    """A measure of a state model could not be computed accurately, and is NaN. The text says what to change.

    Under `jit` and `vmap` there is no warning, only the NaN.
    """
