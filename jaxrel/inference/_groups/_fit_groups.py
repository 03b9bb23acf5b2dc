"""A fit for each group of units, under the family that suits it best."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, TypeVar, Unpack

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import optional_columns
from jaxrel.distributions import Distribution
from jaxrel.inference._comparison._comparable import check_comparable
from jaxrel.inference._comparison._ranking import CRITERIA, Ranking, by_name, rank_families
from jaxrel.inference._engine._status import Status
from jaxrel.inference._fit import FitOptions
from jaxrel.inference._fit_many import fit_few_lazily
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._model import Model, is_model
from jaxrel.inference._result import FitResult
from jaxrel.numerics import batch
from jaxrel.numerics.internal import PyTree, Report, Tree, few_on_host, is_traced, suggest, text_table

Family: TypeAlias = type[Distribution] | Distribution | type[Model] | Model
Criterion: TypeAlias = Literal["aic", "aicc", "bic"]
Label = TypeVar("Label", bound=Hashable)

_MOST_SHOWN = 20
_LEAST_WIDTH = 16
_ROWS_PER_COMPILATION = 3_000_000  # what one more shape costs to compile, in rows fitted: between gamma and Weibull
_TOO_FEW = "there are too few units for AICc to choose a family: use aic or bic"


class _Batch(NamedTuple):
    """The positions of some groups of like size, their data, and each family's fits to them."""

    members: np.ndarray
    data: Observations
    fits: dict[str, FitResult]  # on the host, where indexing compiles nothing


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Mapping[Hashable, FitResult]):
    """The fits of every family to every group. `print` it for a table.

    It maps each label to the `FitResult` of the group's best family. If no family has an estimate, that result says
    why. Arrays run over the groups in the order of `labels`, and then over `families`.

    Attributes:
        labels: The groups, in order of first appearance.
        families: The names of the families, as they were given.
        criterion: "aic", "aicc" or "bic".
        score: Each fit's value of the criterion, or NaN if it has no estimate.
        order: For each group, the positions of the families from best to worst. Those without an estimate come last.
        converged: Whether each group has an estimate. It has none if it is too small for AICc to choose a family.
        best: The name of each group's best family, or None if it has no estimate.
    """

    labels: list[Hashable]
    families: list[str]
    criterion: Criterion
    score: np.ndarray
    order: np.ndarray
    converged: np.ndarray
    best: dict[Hashable, str | None]
    _batches: list[_Batch]

    def ranking(self, label: Hashable) -> Ranking:
        """All the fits to one group, best first."""
        self._caution()
        data, fits = jax.device_put(self._member(label))
        return rank_families({name: fits[name] for name in self.families}, data, criterion=self.criterion)

    def estimate(
        self, fn: Callable[[PyTree], PyTree], *, level: float = 0.95, bounds: tuple[ArrayLike, ArrayLike] | None = None
    ) -> Estimate:
        """The delta method of `FitResult.estimate` under each group's best family, with a first axis over the groups.

        A group without an estimate has NaN. The intervals do not allow for the choice of the family. For another
        method, call `groups[label].estimate`.
        """
        if not self.converged.any():
            raise ValueError(f"no group has an estimate:\n{self}")
        parts = []
        for (members, _, fits), (at, name) in itertools.product(self._batches, enumerate(self.families)):
            if (rows := np.flatnonzero(self.converged[members] & (self.order[members, 0] == at))).size:
                parts.append((members[rows], fits[name][rows].estimate(fn, level=level, bounds=bounds)))
        return _gathered(parts, len(self))

    def collect(self, family: str, fn: Callable[[FitResult], Tree]) -> Tree:
        """A JAX function of one family's fit to each group, such as `lambda fit: fit.params`, with a first axis."""
        if family not in self.families:
            raise ValueError(f"there is no family {family!r}: {suggest(family, self.families)}")
        self._caution()
        parts = []
        for members, _, fits in self._batches:
            found = few_on_host(fn, fits[family])
            parts.append((members, batch(fn)(fits[family]) if found is None else found))
        return _gathered(parts, len(self))

    def rows(self) -> list[dict[str, object]]:
        """A record for each group and family, ready for `pandas.DataFrame`.

        Each has `label`, `family`, whether that is the group's `best`, `units`, `loglik`, the criterion, the name of
        the `status`, and every parameter as NAME with its standard error as NAME_stderr.
        """
        self._caution()
        found: list[list[dict[str, object]]] = [[] for _ in self.labels]
        for (members, _, fits), (at, family) in itertools.product(self._batches, enumerate(self.families)):
            fit = fits[family]
            columns = {"units": fit.units, "loglik": fit.loglik, self.criterion: self.score[members, at]}
            columns["status"] = np.array([status.name for status in Status])[fit.status]
            for name, value in fit.params.items():
                columns |= {name: value, f"{name}_stderr": fit.stderr[name]}
            for member, *cells in zip(members, *(column.tolist() for column in columns.values()), strict=True):
                label = self.labels[member]
                head = {"label": label, "family": family, "best": self.best[label] == family}
                found[member].append(head | dict(zip(columns, cells, strict=True)))
        return list(itertools.chain.from_iterable(found))

    def __getitem__(self, label: Hashable) -> FitResult:
        self._caution()
        result = self._first(label)
        if result.converged and self.best[label] is None:
            raise ValueError(f"{label}: {_TOO_FEW}")
        return result

    def __contains__(self, label: object) -> bool:
        return label in self._positions

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return self._summary("group", {})

    def _caution(self) -> None:
        """Warn, if these fits need care, as they are handed out."""

    @functools.cached_property
    def _positions(self) -> dict[object, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def _member(self, label: Hashable) -> tuple[Observations, dict[str, FitResult]]:
        if label not in self:
            raise KeyError(f"there is no label {label!r}: {suggest(label, map(str, self.labels[:_MOST_SHOWN]))}")
        members, data, fits = next(one for one in self._batches if self._positions[label] in one.members)
        row = np.searchsorted(members, self._positions[label])
        return jax.tree.map(lambda leaf: leaf[row], (data, fits))

    def _first(self, label: Hashable) -> FitResult:
        _, fits = self._member(label)
        return jax.device_put(fits[self.families[self.order[self._positions[label], 0]]])

    def _summary(self, noun: str, refitted: Mapping[Hashable, Distribution]) -> str:
        criterion = CRITERIA[self.criterion]
        choice = f", the best of each by {criterion}" * (len(self.families) > 1)
        rows: list[Sequence[str | float]] = [(noun, "units", "family", criterion, "parameters")]
        notes = [f"... and {len(self) - _MOST_SHOWN:,} more"] * (len(self) > _MOST_SHOWN)
        notes.append(f"{self.converged.sum():,} of {len(self):,} with an estimate")
        for label, score in zip(self.labels[:_MOST_SHOWN], np.sort(self.score)[:, 0], strict=False):
            result, family = self._first(label), self.best[label]
            if family is not None:
                params = refitted.get(label, result).params
                values = ", ".join(f"{name} {_shown(value)}" for name, value in params.items())
                rows.append((str(label), float(result.units), family, f"{score:.3f}", values))
            if family is None or result.status != Status.CONVERGED:
                notes.append(f"{label}: {_TOO_FEW if family is None and result.converged else result.message}")
        heading = f"Fits of {', '.join(self.families)} by {noun}{choice}"
        return "\n".join([heading, *[text_table(rows)] * (len(rows) > 1), *notes])


def fit_groups(
    families: Family | Iterable[Family] | Mapping[str, Family],
    sample: Sample | Mapping[Label, Observations],
    labels: Iterable[Hashable] | None = None,
    *,
    criterion: Criterion = "aic",
    progress: Report | None = None,
    **options: Unpack[FitOptions],
) -> GroupFits:
    """Fit each family to each group by maximum likelihood, and find each group's family of least criterion.

    Groups of like size are fitted in one batch, as by `fit_many`, so that thousands take little longer than one. A
    group without an estimate has its own status, and neither raises nor warns. It cannot be used under `jit`.

    Args:
        families: A family, a law to start from or a `Model`; or several, in a list or in a dict by name.
        sample: One `Sample`, with `labels`; or a dict of each group's `Sample`, or of its data for a `Model`.
        labels: The group of each row of the sample: text, numbers or anything else that can be the key of a dict.
        criterion: As for `rank_families`: "aic" is 2 k - 2 loglik, for k free parameters.
        progress: Called with `(done, total)` as fits finish, family after family.
        **options: Those of `fit`, for every family.

    >>> from jaxrel import Exponential
    >>> groups = fit_groups(Exponential, Sample.from_times([100.0, 40.0, 300.0]), ["east", "west", "east"])
    >>> round(float(groups["east"].params["scale"]), 6)
    200.0
    """
    return fit_by(functools.partial(fit_few_lazily, **options), families, sample, labels, criterion, progress)


def fit_by(
    fit_batch: Callable[..., FitResult],
    families: Family | Iterable[Family] | Mapping[str, Family],
    sample: Sample | Mapping[Label, Observations],
    labels: Iterable[Hashable] | None,
    criterion: Criterion,
    progress: Report | None,
) -> GroupFits:
    """`fit_groups`, given a function that fits a batch as `fit_many` does."""
    if criterion not in CRITERIA:
        raise ValueError(f"there is no criterion {criterion!r}: {suggest(criterion, CRITERIA)}")
    models = by_name(families if isinstance(families, Iterable) and not is_model(families) else [families])
    names, batches = _stacked(sample, labels) if isinstance(sample, Mapping) else _split(sample, labels)
    check_comparable(models, sample)
    done = 0

    def report(in_batch: int, _: int = 0) -> None:
        if progress:
            progress(done + in_batch, len(models) * len(names))

    report(0)
    scores = []
    for name, model in models.items():
        parts = []
        for members, data, fits in batches:
            try:
                fits[name] = jax.device_get(fit_batch(model, data, progress=report))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from error
            parts.append((members, getattr(fits[name], criterion)))
            done += len(members)
        scores.append(_gathered(parts, len(names)))
    on_host = [one._replace(data=jax.device_get(one.data)) for one in batches]
    return _ranked(names, list(models), criterion, np.stack(scores, axis=1), on_host)


def _ranked(
    labels: list[Hashable], families: list[str], criterion: Criterion, score: np.ndarray, batches: list[_Batch]
) -> GroupFits:
    order = np.argsort(score, axis=1, kind="stable")
    least = np.take_along_axis(score, order, axis=1)[:, 0]
    converged = np.isfinite(least) if len(families) > 1 else ~np.isnan(least)
    firsts = zip(labels, order[:, 0].tolist(), converged.tolist(), strict=True)
    best = {label: families[first] if found else None for label, first, found in firsts}
    return GroupFits(labels, families, criterion, score, order, converged, best, batches)


def number_groups(labels: Iterable[Hashable]) -> tuple[list[Hashable], np.ndarray]:
    """The labels in order of first appearance, and the position among them of each row's."""
    if isinstance(labels, np.ndarray | jax.Array):
        if labels.ndim != 1:
            raise ValueError(f"expected one label for each row, not an array of shape {labels.shape}")
        labels = labels if labels.dtype.kind in "mM" else labels.tolist()  # which would turn dates into integers
    numbers: dict[Hashable, int] = {}
    index = np.fromiter((numbers.setdefault(label, len(numbers)) for label in labels), int)
    for label, number in numbers.items():
        equals_itself = label == label  # NaN does not, and pandas' NA gives no answer
        if label is None or not (isinstance(equals_itself, bool | np.bool_) and equals_itself):
            raise ValueError(f"row {np.argmax(index == number)}: the label is {label}: drop the row, or name its group")
    return list(numbers), index


def buckets(sizes: np.ndarray) -> list[np.ndarray]:
    """The groups of each batch, for the least cost of padded rows and compilations together."""
    widths = np.maximum(2 ** np.ceil(np.log2(sizes)).astype(int), _LEAST_WIDTH)
    plans: dict[int, tuple[int, list[int]]] = {0: (0, [0])}  # the cheapest cuts for the groups up to each width
    for width in np.unique(widths).tolist():
        plans[width] = min(
            (cost + _ROWS_PER_COMPILATION + width * int(((widths > below) & (widths <= width)).sum()), [*cuts, width])
            for below, (cost, cuts) in plans.items()
        )
    _, cuts = plans[int(widths.max())]
    return [np.flatnonzero((widths > below) & (widths <= width)) for below, width in itertools.pairwise(cuts)]


def _split(sample: Sample, labels: Iterable[Hashable] | None) -> tuple[list[Hashable], list[_Batch]]:
    """The rows of one sample by their labels. Each group's last row is repeated with a count of 0."""
    if not isinstance(sample, Sample) or sample.batch_shape or labels is None or isinstance(labels, str):
        raise TypeError("expected one Sample with a label for each of its rows, or a dict of each group's data")
    _require_concrete(sample)
    names, index = number_groups(labels)
    if len(index) != sample.rows:
        raise ValueError(f"there are {len(index):,} labels for the {sample.rows:,} rows of the sample")
    sizes, order, batches = np.bincount(index), np.argsort(index, kind="stable"), []
    first = np.cumsum(sizes) - sizes
    for members in buckets(sizes):
        size = sizes[members, None]
        places = np.arange(size.max())
        rows = order[first[members, None] + np.minimum(places, size - 1)]
        padded = jax.tree.map(lambda column, rows=rows: np.asarray(column)[rows], sample)
        count = np.where(places < size, optional_columns(padded).get("count", 1.0), 0.0).astype(padded.lower.dtype)
        batches.append(_Batch(members, jax.device_put(padded.with_count(count)), {}))
    return names, batches


def _stacked(groups: Mapping[Label, Observations], labels: object) -> tuple[list[Hashable], list[_Batch]]:
    if labels is not None or not groups:
        raise ValueError("the keys of the dict are the labels: pass no others" if groups else "there are no groups")
    for label, group in groups.items():
        if not isinstance(group, Observations) or group.batch_shape:
            raise TypeError(f"group {label!r}: expected one Sample, or the data of a Model, not {group!r:.60}")
    _require_concrete(each := list(groups.values()))
    sizes = np.array([group.rows if isinstance(group, Sample) else len(group.count) for group in each])
    stack = type(each[0]).stack
    return list(groups), [_Batch(members, stack([each[at] for at in members]), {}) for members in buckets(sizes)]


def _require_concrete(data: PyTree) -> None:
    if is_traced(data):
        raise ValueError("groups are formed from concrete data: under jit, use fit_many")


def _gathered(parts: Sequence[tuple[np.ndarray, PyTree]], groups: int) -> PyTree:
    """The arrays of some groups each, as arrays over all the groups. Any that is in no part has NaN, or 0."""
    positions = np.concatenate([members for members, _ in parts])

    def gather(*pieces: np.ndarray) -> np.ndarray:
        rows = np.concatenate(pieces)
        whole = np.full((groups, *rows.shape[1:]), np.nan if rows.dtype.kind == "f" else 0, rows.dtype)
        whole[positions] = rows
        return whole

    return jax.tree.map(gather, *(tree for _, tree in parts))


def _shown(value: jax.Array) -> str:
    return np.array2string(np.asarray(value), formatter={"float_kind": "{:.6g}".format}, threshold=8)
