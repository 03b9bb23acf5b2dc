"""Which sets of working components keep a system working."""

import dataclasses
import functools
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import Numbers, Tree, as_float, epsilon, is_traced, suggest
from jaxrel.systems._diagrams import _evaluate
from jaxrel.systems._diagrams._diagram import FAILS, MAX_STEPS, WORKS, Diagram, TooLargeError
from jaxrel.systems._diagrams._gates import Gate, function_diagram, gates_diagram
from jaxrel.systems._diagrams._network import Edges, network_diagram, read_network

Values = Numbers | Mapping[str, Numbers]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, repr=False)
class Structure:
    """A monotone structure function of named components. It holds no numbers, so it is hashable and static in `jit`.

    Build one with `series`, `parallel` and `k_out_of_n`, or a `from_` method. All of them nest, and a name that is
    repeated is one shared component. Names are text, and a whole number stands for its digits.

    It becomes a reduced ordered decision diagram, once. A `ValueError` refuses one that takes over 1,000,000 steps to
    build, or whose levels times its widest level pass 5,000,000, there or in the table for its derivatives. To get
    under a limit, make each independent subsystem a `System` and use that as a component.

    Attributes:
        components: The names, in the order of first mention.

    >>> bridge = Structure.from_paths([["a", "d"], ["b", "e"], ["a", "c", "e"], ["b", "c", "d"]])
    >>> round(float(bridge.probabilities(0.9)[0]), 6)
    0.97848
    """

    components: tuple[str, ...]
    _gates: tuple[Gate, ...]

    @classmethod
    def from_paths(cls, sets: Iterable[Iterable[str]]) -> "Structure":
        """Works if every component of some set works. The sets need not be minimal."""
        return parallel(*(series(*members) for members in _listed("path", sets)))

    @classmethod
    def from_cuts(cls, sets: Iterable[Iterable[str]]) -> "Structure":
        """Fails if every component of some set has failed. The sets need not be minimal."""
        return series(*(parallel(*members) for members in _listed("cut", sets)))

    @classmethod
    def from_function(cls, fn: Callable[[dict[str, bool]], object], names: Iterable[str]) -> "Structure":
        """Works where `fn(works)` is true, for a dict `works` by name. It is called in all 2^n states, for n <= 20."""
        listed = tuple(map(component_name, _listed("name", [names])[0]))
        if len(set(listed)) < len(listed):
            raise ValueError(f"the component {max(listed, key=listed.count)!r} is named twice")
        return cls(listed, (Gate(function_diagram(fn, listed), listed),))

    @classmethod
    def from_network(
        cls,
        edges: Edges,
        terminals: Iterable[Hashable],
        *,
        failing_nodes: Iterable[Hashable] = (),
        failing_links: bool = True,
        directed: bool = False,
    ) -> "Structure":
        """Works while the first terminal has a route to each of the others.

        Args:
            edges: Links as `{name: (node, node)}`, `(node, node, name)`, or `(node, node)`, whose name is "node-node".
                A link whose name is None never fails, and links of one name fail together.
            terminals: Two or more nodes.
            failing_nodes: Nodes that are components too, under their own names.
            failing_links: False makes every link perfect.
            directed: Whether a link leads only from its first node to its second.
        """
        network = read_network(edges, terminals, failing_nodes, failing_links, directed)
        return cls(tuple(dict.fromkeys(network.parts)), (Gate(network_diagram(network), network.parts, network),))

    @functools.cached_property
    def _diagram(self) -> Diagram:
        return gates_diagram(self.components, self._gates)

    def probabilities(self, up: Values | None = None, down: Values | None = None) -> tuple[jax.Array, jax.Array]:
        """The pair P(works), P(fails) for independent components, each a sum of products with no subtraction.

        Give the components' chances to work (`up`), to have failed (`down`), or both if some of each are tiny. Each is
        a dict by name, one number for all, or an array with the component axis last. The derivative in a component's
        reliability is its Birnbaum importance, and keeps its relative accuracy however small it is. Chances outside
        [0, 1] raise, or give NaN if they are traced.
        """
        if up is None and down is None:
            raise TypeError("give the components' probabilities as up, down or both")
        given = [self._stacked(values) for values in (up, down) if values is not None]
        works, fails = jnp.broadcast_arrays(
            1 - given[0] if up is None else given[0], 1 - given[0] if down is None else given[-1]
        )
        self._check_chances(works, fails, np.asarray)
        valid = ((works >= 0) & (fails >= 0)).all(axis=-1)
        found = _evaluate.probabilities(self._diagram, works, fails)
        return jnp.where(valid, found[0], jnp.nan), jnp.where(valid, found[1], jnp.nan)

    def log_probabilities(self, log_up: Values, log_down: Values) -> tuple[jax.Array, jax.Array]:
        """`probabilities` with logarithms in and out, for chances below the range of floats."""
        works, fails = jnp.broadcast_arrays(self._stacked(log_up), self._stacked(log_down))
        self._check_chances(works, fails, np.exp)
        return _evaluate.log_probabilities(self._diagram, works, fails)

    def lifetime(self, times: Values) -> jax.Array:
        """The time at which the system fails, from those of its components, which need not be independent."""
        return _evaluate.lifetime(self._diagram, self._stacked(times))

    def minimal_paths(self) -> tuple[tuple[str, ...], ...]:
        """The least sets of components whose working is enough, shortest first. More than 100,000 are refused."""
        return self._minimal(WORKS)

    def minimal_cuts(self) -> tuple[tuple[str, ...], ...]:
        """The least sets of components whose failure is enough, shortest first. More than 100,000 are refused."""
        return self._minimal(FAILS)

    def _minimal(self, outcome: int) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(self.components[i] for i in members) for members in self._diagram.minimal_sets(outcome))

    def _stacked(self, values: Values) -> jax.Array:
        if isinstance(values, Mapping):
            return jnp.stack(jnp.broadcast_arrays(*map(as_float, in_order(self, values, "value"))), axis=-1)
        array, count = as_float(values), len(self.components)
        if array.ndim and array.shape[-1] != count:
            raise ValueError(f"the last axis has {array.shape[-1]} values, and the structure has {count} components")
        return array if array.ndim else jnp.full(count, array)

    def _check_chances(self, up: jax.Array, down: jax.Array, plain: Callable[[np.ndarray], np.ndarray]) -> None:
        if not is_traced(up, down):
            with np.errstate(over="ignore", invalid="ignore"):
                works, fails = plain(np.asarray(up)), plain(np.asarray(down))
                wrong = np.argwhere((works < 0) | (fails < 0) | (np.abs(works + fails - 1) > epsilon() ** 0.5))
            if len(wrong):
                at = tuple(wrong[0])
                raise ValueError(
                    f"{self.components[at[-1]]!r} works with probability {works[at]:g} and fails with {fails[at]:g}: "
                    "these must lie in [0, 1] and add to 1"
                )

    def __repr__(self) -> str:
        texts: list[str] = []
        for rule, parts, network in self._gates:
            inner = ", ".join(texts[part] if isinstance(part, int) else repr(part) for part in parts)
            if isinstance(rule, int):
                opening = {1: "parallel(", len(parts): "series("}.get(rule, f"k_out_of_n({rule}, ")
            else:
                opening = "network(" if network else "function("
            texts.append(f"{opening}{inner if len(inner) <= 300 else inner[:300] + '...'})")
        return texts[-1]


def gates_of(structure: Structure) -> tuple[Gate, ...]:
    """The blocks as they were given, each after its parts."""
    return structure._gates


def diagram_of(structure: Structure) -> Diagram:
    """The decision diagram, built at the first call, which raises a ValueError if it is too large."""
    return structure._diagram


def in_order(structure: Structure, values: Mapping[str, Tree], what: str) -> list[Tree]:
    """The entries of a dict that has one for each component and no other."""
    named, known = {component_name(name): value for name, value in values.items()}, set(structure.components)
    for name in named:
        if name not in known:
            raise ValueError(f"the structure has no component {name!r}: {suggest(name, structure.components)}")
    if missing := [name for name in structure.components if name not in named]:
        raise ValueError(f"no {what} is given for {', '.join(map(repr, missing[:8]))}{', ...' * (len(missing) > 8)}")
    return [named[name] for name in structure.components]


def series(*parts: str | Structure) -> Structure:
    """Works if all the parts do. A part is a component's name or a structure.

    For parts that are repaired, the function of this name in `jaxrel.markov` joins state models.

    >>> series("pump", parallel("left", "right")).minimal_cuts()
    (('pump',), ('left', 'right'))
    """
    return k_out_of_n(len(parts), *parts)


def parallel(*parts: str | Structure) -> Structure:
    """Works if any of the parts does. A part is a component's name or a structure."""
    return k_out_of_n(1, *parts)


def k_out_of_n(k: int, *parts: str | Structure) -> Structure:
    """Works if k or more of the n parts do. A part is a component's name or a structure.

    >>> k_out_of_n(2, "a", "b", "c").minimal_paths()
    (('a', 'b'), ('a', 'c'), ('b', 'c'))
    """
    if not isinstance(k, numbers.Integral) or isinstance(k, bool):
        raise TypeError(f"k, the number of parts that must work, is a whole number, not {k!r}")
    if not parts:
        raise ValueError("a block needs at least one part")
    names: dict[str, None] = {}
    gates: dict[Gate, int] = {}
    inputs: list[str | int] = []
    for part in parts:
        if isinstance(part, Structure):
            names |= dict.fromkeys(part.components)
            inputs.append(_merge(gates, part._gates))
        else:
            if not isinstance(part, str | numbers.Integral):
                _refuse_model(part)
            names[name := component_name(part)] = None
            inputs.append(name)
    if not 1 <= k <= len(parts):
        raise ValueError(
            f"k must be from 1 to n: k = {k} of n = {len(parts)} parts {'never' if k > 0 else 'always'} works"
        )
    if k * (len(parts) - k + 1) > MAX_STEPS:
        raise TooLargeError(f"{k:,} out of {len(parts):,} takes more than {MAX_STEPS:,} steps to build")
    return Structure(tuple(names), (*gates, Gate(int(k), tuple(inputs))))


def _refuse_model(part: object) -> None:
    from jaxrel.markov import Composite, StateModel

    kind = type(part).__name__
    if isinstance(part, StateModel | Composite):
        raise TypeError(
            f"the blocks of jaxrel.systems join names of components, not a {kind}: for state models, use series, "
            "parallel and k_out_of_n from jaxrel.markov"
        )
    if isinstance(part, Distribution):
        raise TypeError(
            f"a block joins names of components, not a law such as this {kind}: give the laws to System, as in "
            "System(series('a', 'b'), {'a': first, 'b': second})"
        )


def _merge(gates: dict[Gate, int], added: Sequence[Gate]) -> int:
    """Add the gates that are new, and give the place of the last."""
    if not gates:
        gates.update(zip(added, range(len(added)), strict=True))
        return len(added) - 1
    places: list[int] = []
    for rule, parts, network in added:
        moved = tuple(places[part] if isinstance(part, int) else part for part in parts)
        places.append(gates.setdefault(Gate(rule, moved, network), len(gates)))
    return places[-1]


def component_name(name: object) -> str:
    """A component's name as text. A whole number stands for its digits."""
    if isinstance(name, str | numbers.Integral) and not isinstance(name, bool) and name != "":
        return str(name)
    hint = ": unpack it with *" if isinstance(name, Iterable) and name != "" else ""
    raise TypeError(f"expected the name of a component, not {name!r}{hint}")


def _listed(kind: str, sets: Iterable[Iterable[str]]) -> list[list[str]]:
    found = []
    for members in sets:
        if isinstance(members, str) or not isinstance(members, Iterable):
            raise TypeError(f"a {kind} set is a list of names, such as ['a', 'b'], not {members!r}")
        # The order within a Python set changes from run to run.
        found.append(sorted(members, key=str) if isinstance(members, set | frozenset) else list(members))
    if not found or not all(found):
        raise ValueError(f"a structure needs at least one {kind} set, and none may be empty")
    return found
