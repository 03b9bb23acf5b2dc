import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel.markov import QuasiBirthDeath


def erlang_service(load):
    """M/E2/1 with a mean service of 1. The empty system has one phase."""
    local, down = np.array([[0, 2.0], [0, 0]]), np.array([[0, 0], [2.0, 0]])
    empty = (load * jnp.array([[1.0, 0]]), 0.0, [[0], [2.0]])
    return QuasiBirthDeath.from_blocks(load * jnp.eye(2), local, down, boundary=[empty])


def pollaczek_khinchine(load):
    return load + 0.75 * load**2 / (1 - load)


@pytest.mark.parametrize("load", [1e-12, 0.5, 1 - 1e-6])
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_one_server(load, unit):
    queue = QuasiBirthDeath.from_blocks(load * unit, -(1 + load) * unit, unit)
    assert_allclose(queue.drift(), [load * unit, unit], rtol=1e-14)
    assert_allclose(queue.level_probabilities(5), (1 - load) * load ** np.arange(5), rtol=1e-9)
    assert_allclose(queue.tail(20), load**20, rtol=1e-9)
    assert_allclose(queue.moment(3), load * (1 + 4 * load + load**2) / (1 - load) ** 3, rtol=1e-8)


@pytest.mark.slow
def test_two_derivatives_and_an_unstable_member_of_a_batch():
    def orders(fn):
        return jax.jit(jax.vmap(lambda x: jnp.stack([*jax.value_and_grad(fn)(x), jax.jacfwd(jax.grad(fn))(x)])))

    loads = jnp.array([1e-9, 0.6, 0.9999, 1.0, 1.5, -0.1])
    found = orders(lambda load: erlang_service(load).mean_level())(loads)
    assert_allclose(found[:3], orders(pollaczek_khinchine)(loads[:3]), rtol=1e-9)
    assert np.isnan(found[3:]).all()


@pytest.mark.slow
def test_servers_that_break_down_against_the_truncated_chain():
    def moves(level, working):
        yield (level + 1, working), 0.9
        if level and working:
            yield (level - 1, working), min(level, working) * 1.1
        if working:
            yield (level, working - 1), 0.1 * working
        if working < 2:
            yield (level, working + 1), 0.7

    top = 150
    generator = np.zeros((top, 3, top, 3))
    for state in np.ndindex(top, 3):
        for target, rate in moves(*state):
            if target[0] < top:
                generator[*state, *target] += rate
    generator = generator.reshape(3 * top, -1)
    generator -= np.diag(generator.sum(1))
    generator[:, 0] = 1
    law, levels = np.linalg.solve(generator.T, np.eye(3 * top)[0]).reshape(top, 3), np.arange(top)

    queue = QuasiBirthDeath.from_rules(moves, phases=range(3), repeats_from=2)
    for level in (0, 1, 2, 7):
        assert_allclose(queue.probabilities(level), law[level], rtol=1e-10)
        assert_allclose(queue.phase_probabilities(from_level=level), law[level:].sum(0), rtol=1e-10)
    assert_allclose(law[5] @ queue.rate_matrix(), law[6], rtol=1e-10)
    assert_allclose(queue.moment(2), levels**2 @ law.sum(1), rtol=1e-8)
    for boundary in ([], [[5.0, 6.0, 7.0]], [1.0, 2.0, 3.0, 4.0]):
        rewards = np.array([1.0, -2.0, 4.0]) + np.outer(levels, [3.0, 0.0, 1.0])
        for level, amounts in enumerate(boundary):
            rewards[level] = amounts
        found = queue.reward(phases=[1.0, -2.0, 4.0], per_level=[3.0, 0.0, 1.0], boundary=boundary)
        assert_allclose(found, (rewards * law).sum(), rtol=1e-9)


def test_a_rare_phase_keeps_its_digits():
    queue = QuasiBirthDeath.from_blocks(np.eye(2), [[0, 1e-17], [1e3, 0]], 4 * np.eye(2))
    assert_allclose(queue.probabilities(30), 0.75 * 0.25**30 * np.array([1, 1e-20]), rtol=1e-12)


def test_stability():
    assert [bool(QuasiBirthDeath.from_blocks(up, 0, 1).is_stable()) for up in (0.9, 1, 2)] == [True, False, False]


def rule(moves):
    return QuasiBirthDeath.from_rules(moves, phases=["a"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QuasiBirthDeath.from_blocks(2, 0, 1).mean_level(), "unstable.*up at the rate 2.*down, 1"),
        (lambda: QuasiBirthDeath.from_blocks(1, 0, -2), r"down\[0, 0\] must be finite and >= 0"),
        (lambda: QuasiBirthDeath.from_blocks(1, -2, 2), "row 0 of the generator does not sum to 0"),
        (lambda: QuasiBirthDeath.from_blocks(np.eye(2), 0, 2), r"up must have shape \(1, 1\)"),
        (lambda: QuasiBirthDeath.from_blocks(np.eye(2), np.zeros((2, 2)), 2 * np.eye(2)).tail(1), "closed class"),
        (lambda: QuasiBirthDeath.from_blocks(1, 0, 2).tail(-1), "level must be a whole number"),
        (lambda: QuasiBirthDeath.from_blocks(1, 0, 2).reward(phases=[1, 2]), "one for each phase"),
        (lambda: rule(lambda level, phase: [((level + 2, phase), 1)]), "by at most 1"),
        (lambda: rule(lambda level, phase: [((level - 1, phase), 1)]), "keep it >= 0"),
        (lambda: rule(lambda level, phase: [((level, "b"), 1)]), "'b', which is not one of the phases"),
        (lambda: rule(lambda level, phase: [((level + 1, phase), 1 + level)]), "raise repeats_from"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
