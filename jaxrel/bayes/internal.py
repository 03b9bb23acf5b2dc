"""What the packages above `bayes` may use, beside its public names. None of it is promised to users."""

# For reports: what `default_priors` does in a sentence, and the summary of draws that are already at hand.
from jaxrel.bayes._prior import DEFAULT_PRIORS
from jaxrel.bayes._result import check_choices, summarise

# A posterior in chunks that a run stores and resumes.
from jaxrel.bayes._in_chunks import posterior_in_chunks
