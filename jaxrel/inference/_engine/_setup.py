"""From a caller's model and options to the parameters of a search: the same for fits, estimators and posteriors."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

import jax
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.inference._engine._starts import PROTOTYPES, has_guess, placeholder
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import Model, is_law, is_model
from jaxrel.numerics.internal import (
    ParameterSpace,
    PyTree,
    Tree,
    as_float,
    is_traced,
    parameters_of,
    suggest,
    warn_if_float32,
    whole_number,
    with_values,
)

_STARTS_WITHOUT_A_GUESS = 4


class Restrictions(TypedDict, total=False):
    """The options that narrow the parameters."""

    fixed: Mapping[str, ArrayLike] | None
    shared: Sequence[Sequence[str]]
    ordered: Sequence[Sequence[str]]
    bounds: Mapping[str, tuple[float, float]] | None


def check_options(options: Mapping[str, object], known: Iterable[str]) -> None:
    """Refuse a keyword that `**options` would swallow."""
    names = list(known)
    for name in options.keys() - set(names):
        raise TypeError(f"there is no option {name!r}: {suggest(name, names)}")


def template_of(model: PyTree) -> PyTree:
    """The model with each family replaced by a member of it, for its structure."""
    return jax.tree.map(lambda law: placeholder(law) if isinstance(law, type) else law, model, is_leaf=is_model)


def start_of(start: Tree, caller: str) -> Tree:
    """Any pytree of starting values, as floats."""
    if any(isinstance(leaf, type) for leaf in jax.tree.leaves(start)):
        raise TypeError(f"{caller} starts from values, such as Weibull(1.5, 100.0), not from a family")
    return jax.tree.map(as_float, start)


def restrict(template: Tree, options: Mapping[str, Any], *, held: Iterable[str] = ()) -> tuple[Tree, ParameterSpace]:
    """The template with its fixed values, and the parameters that the `Restrictions` and `held` leave free."""
    warn_if_float32()
    fixed = dict(options.get("fixed") or {})
    groups = {name: options.get(name, ()) for name in ("shared", "ordered")}
    space = ParameterSpace.of(template, fixed=[*fixed, *held], bounds=options.get("bounds"), **groups)
    return with_values(template, fixed), space


def restricted_names(options: Mapping[str, Any]) -> set[str]:
    """The parameters that any of the `Restrictions` names."""
    groups = (*options.get("shared", ()), *options.get("ordered", ()))
    return {name for group in (options.get("fixed") or (), options.get("bounds") or (), *groups) for name in group}


def count_of_starts(model: PyTree, options: Mapping[str, Any]) -> int:
    """The option `starts`. By default there are several only for a family that cannot guess its own start."""
    if options.get("starts") is not None:
        return whole_number("starts", options["starts"])
    families = [law for law in jax.tree.leaves(model, is_leaf=is_model) if isinstance(law, type)]
    rough = any(family in PROTOTYPES for family in families)  # a guess from the parts knows nothing of the whole
    return 1 if all(map(has_guess, families)) and not rough else _STARTS_WITHOUT_A_GUESS


def step_limit(options: Mapping[str, Any]) -> int | None:
    return None if options.get("max_steps") is None else whole_number("max_steps", options["max_steps"])


def edges_of(template: PyTree) -> dict[str, int]:
    """The full name of each parameter that starts a support, and the position of its law in the model."""
    names = iter(parameter.name for parameter in parameters_of(template))
    found = {}
    for index, law in enumerate(jax.tree.leaves(template, is_leaf=is_model)):
        for parameter, name in zip(parameters_of(law), names, strict=False):
            if is_law(law) and parameter.name == law.edge_parameter():
                found[name] = index
    return found


def check_single(law: object) -> None:
    if isinstance(law, Distribution) and jax.eval_shape(type(law).logsf, law, 1.0).shape:
        raise ValueError(f"a search starts from one law, not from arrays of parameters: {law}")


def check_causes(model: PyTree, data: PyTree) -> None:
    """Let each law name a row that it cannot give while that is possible: under `jit` the likelihood is only NaN."""
    for law, sample in pairs(model, data):
        if not is_traced(sample) and (is_law(law) or (isinstance(law, Model) and not sample.batch_shape)):
            template_of(law).check_possible(sample)
