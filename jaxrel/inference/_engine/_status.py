"""How a fit ended, and what the user can do about it."""

import enum

import jax

from jaxrel.numerics.internal import lazy_jit


class FitWarning(UserWarning):
    """A fit gave no estimate, or an estimate or interval needs care."""


class Status(enum.IntEnum):
    """How a fit ended. The first three have an estimate; for the rest it is NaN.

    Attributes:
        CONVERGED: A proper maximum.
        ON_BOUNDARY: A maximum on the end of a closed range, or tied in an ordering. Standard errors are NaN.
        LOCAL_MAXIMUM: The best interior peak, but another start rose higher without reaching one.
        NO_FAILURES: Every unit is right-censored.
        NO_SURVIVORS: Every unit is left-censored.
        NO_SPREAD: One failure time agrees with every row: the failures are tied, or the inspections separate them.
        FAILURE_AT_ZERO: An exact failure at 0, where the density is 0 or infinite.
        NO_FINITE_MAXIMUM: The likelihood rises towards a limiting family, or a bound.
        NOT_IDENTIFIED: The likelihood is flat in some direction, or a saddle.
        INVALID_DATA: The sample is empty, or a traced row is bad.
        INVALID_START: The likelihood or its derivatives are not finite at the start.
        STALLED: The search could not go on, as at a kink.
        STEP_LIMIT: The search ran out of steps.
        UNBOUNDED: The likelihood grows without bound as a threshold nears a failure.
        BAD_DERIVATIVES: The derivatives showed a peak that the values of the likelihood do not have.
        NEGATIVE_HAZARD: The likelihood rises towards a spline whose cumulative hazard falls somewhere.
        NO_EXPOSURE: No unit was observed on some piece of a piecewise law.
    """

    CONVERGED = 0
    ON_BOUNDARY = 1
    LOCAL_MAXIMUM = 2
    NO_FAILURES = 3
    NO_SURVIVORS = 4
    NO_SPREAD = 5
    FAILURE_AT_ZERO = 6
    NO_FINITE_MAXIMUM = 7
    NOT_IDENTIFIED = 8
    INVALID_DATA = 9
    INVALID_START = 10
    STALLED = 11
    STEP_LIMIT = 12
    UNBOUNDED = 13
    BAD_DERIVATIVES = 14
    NEGATIVE_HAZARD = 15
    NO_EXPOSURE = 16


@lazy_jit
def has_estimate(status: jax.Array) -> jax.Array:
    return status <= Status.LOCAL_MAXIMUM


# For tables and the command line, since MESSAGES give advice in terms of Python's keywords.
REASONS = {
    Status.CONVERGED: "",
    Status.ON_BOUNDARY: "the estimate is on the edge of its range, where these intervals do not apply",
    Status.LOCAL_MAXIMUM: "the estimate is only a local maximum of the likelihood",
    Status.NO_FAILURES: "there are no failures",
    Status.NO_SURVIVORS: "every unit had failed when it was first inspected",
    Status.NO_SPREAD: "one failure time agrees with every row, so the spread is unknown",
    Status.FAILURE_AT_ZERO: "a unit failed at exactly time 0",
    Status.NO_FINITE_MAXIMUM: "the likelihood has no finite maximum",
    Status.NOT_IDENTIFIED: "the data do not tell the parameters apart",
    Status.INVALID_DATA: "there are no units",
    Status.INVALID_START: "the likelihood is not finite: a time may lie outside the family's range",
    Status.STALLED: "the search for the maximum stalled",
    Status.STEP_LIMIT: "the search for the maximum ran out of steps",
    Status.UNBOUNDED: "the likelihood grows without bound as the threshold nears the first failure",
    Status.BAD_DERIVATIVES: "the derivatives of the likelihood do not match its values",
    Status.NEGATIVE_HAZARD: "the likeliest spline has a negative hazard at some ages, so it needs fewer or other knots",
    Status.NO_EXPOSURE: "no unit was observed between two of the breaks, or beyond the last",
}

MESSAGES = {
    Status.CONVERGED: "converged",
    Status.ON_BOUNDARY: (
        "converged on the edge of the parameter space, where standard errors do not apply: use method='profile' or "
        "'bootstrap' for intervals, or fix or share the parameter that is on the edge"
    ),
    Status.LOCAL_MAXIMUM: (
        "converged to the best interior maximum found, but from another start the likelihood rose higher without "
        "reaching one: it may be unbounded, or a limiting family may fit better"
    ),
    Status.NO_FAILURES: (
        "no estimate exists: there are no failures, so the likelihood keeps rising as life grows without bound. "
        "With a known shape, zero_failure_bound gives a lower confidence bound on life"
    ),
    Status.NO_SURVIVORS: (
        "no estimate exists: every unit had failed when it was first inspected, so the likelihood keeps rising as "
        "life shrinks to nothing. Inspect earlier"
    ),
    Status.NO_SPREAD: (
        "no estimate exists: one failure time agrees with every row (the failures are tied and no unit outlives them, "
        "or the inspection intervals share a point), so the data say nothing of the spread. Fix the shape or sigma "
        "with fixed=, or fit the Exponential"
    ),
    Status.FAILURE_AT_ZERO: (
        "no estimate exists: a unit failed at exactly time 0, where this law's density is 0 or infinite. Record it "
        "as left-censored at the resolution of the clock, or treat dead-on-arrival units apart"
    ),
    Status.NO_FINITE_MAXIMUM: (
        "no finite maximum was found: the likelihood keeps rising towards the edge of the family{detail}. Fit the "
        "limiting family or a simpler one, fix a parameter with fixed=, or search more widely with starts="
    ),
    Status.NOT_IDENTIFIED: (
        "no estimate: the likelihood is flat or a saddle where the search ended, so the data do not tell the "
        "parameters apart. Fix one with fixed=, use a simpler model, or start elsewhere"
    ),
    Status.INVALID_DATA: (
        "no estimate: the sample is empty or has an invalid row (NaN, a negative time or count, lower above upper, "
        "or entry after exit). Build it outside jit to have the row named"
    ),
    Status.INVALID_START: (
        "no estimate: the log-likelihood or its derivatives are not finite at the start. Check that every time lies "
        "in the law's support, and pass a better start"
    ),
    Status.STALLED: (
        "no estimate: the search could not go on{detail}, although the slope is not 0. The maximum may lie on a kink "
        "or where the support ends: fix that parameter with fixed=, or start elsewhere"
    ),
    Status.STEP_LIMIT: "no estimate: the search ran out of steps{detail}. Raise max_steps, or pass a better start",
    Status.UNBOUNDED: (
        "no estimate: the likelihood is unbounded. It grows without limit as the threshold (shift) nears the first "
        "failure, where the density becomes infinite, and the search found no peak on the way. Use fit_spacings, "
        "whose criterion is bounded, or hold the threshold with fixed="
    ),
    Status.BAD_DERIVATIVES: (
        "no estimate: the derivatives show a peak that the values of the likelihood do not have{detail}. They overflow "
        "once part of a formula passes about 1e100, so write that part in logarithms: log1pexp(c * log(t)) for "
        "log1p(t**c)"
    ),
    Status.NEGATIVE_HAZARD: (
        "no estimate: the likelihood rises towards a spline whose cumulative hazard falls at some ages, which is no "
        "law. That happens where there are few failures: use fewer knots, or move them in among the failures"
    ),
    Status.NO_EXPOSURE: (
        "no estimate: no unit was observed on some piece (before the first break, between two, or beyond the last), "
        "so the data say nothing of its rate. Remove a break"
    ),
}
