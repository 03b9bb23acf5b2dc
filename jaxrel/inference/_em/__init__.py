"""Maximum likelihood by expectation-maximisation."""

from jaxrel.inference._em._iterate import EMResult, fit_em

__all__ = ["EMResult", "fit_em"]
