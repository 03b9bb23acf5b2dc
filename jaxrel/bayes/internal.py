"""What the packages above `bayes` may use, beside its public names. None of it is promised to users."""

from jaxrel.bayes._summaries import check_choices, summarise
