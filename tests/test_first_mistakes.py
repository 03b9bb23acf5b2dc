"""What a newcomer guesses is answered with what to write."""

from types import SimpleNamespace

import pytest

from jaxrel import CompetingRisks, Exponential, MarkovChain, Sample, SemiMarkov, Weibull, fit
from jaxrel.distributions import Truncated
from jaxrel.inference import Estimate

LIVES = Sample.from_times([100.0, 200.0, 340.0])


def estimate(fn):
    return fit(Exponential, LIVES).estimate(fn)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: Weibull(beta=2.0, eta=100.0), "Weibull got .* 'beta'.*: its arguments are shape, scale"),
        (lambda: Exponential(rate=2.0), "its arguments are scale"),
        (lambda: Weibull(2.0), "missing .* 'scale'"),
        (lambda: CompetingRisks(laws=[Exponential(1.0)]), r"its arguments are \*components"),
        (lambda: Truncated(Weibull, 1.0), "^(?!.*its arguments)"),
        (lambda: Sample([1, 2, 3]), "build it with Sample.from_intervals or .* or Sample.from_times"),
        (lambda: MarkovChain([("a", "b", 1.0)], initial="a", up=["a"]), "MarkovChain.from_transitions"),
        (lambda: SemiMarkov([("a", "b", Exponential(1.0))], initial="a", up=["a"]), "SemiMarkov.from_clocks"),
        (lambda: MarkovChain.from_transitions([(0, 1, Exponential(1.0))], initial=0, up=[0]), "use SemiMarkov"),
        (lambda: fit(Weibull, SimpleNamespace(sample=LIVES)), r"pass its \.sample"),
        (lambda: estimate("mean"), "a function of the model"),
        (lambda: estimate(Exponential(1.0).mean), "a function of the model"),
        (lambda: estimate(Exponential(1.0).mean()), "a function of the model"),
    ],
)
def test_a_wrong_call_says_what_to_write(mistake, advice):
    with pytest.raises(TypeError, match=advice):
        mistake()


def test_marks_in_place_of_events():
    with pytest.raises(ValueError, match="1 for failed and 0 for still running"):
        Sample.from_times([1.0, 2.0], event=["F", "S"])


def test_models_and_estimates_print_plainly():
    chain = MarkovChain.from_transitions([(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0), (1, 0, 1.0)], initial=0, up=[0, 1])
    assert repr(chain) == "MarkovChain(3 states, 2 of them up; 4 transitions)"
    found = Estimate(2.0, 0.5, 1.0, 3.0)
    assert repr(found) == "Estimate(value=2, stderr=0.5, lower=1, upper=3, level=0.95)"
    assert "95% lower" in str(found)
