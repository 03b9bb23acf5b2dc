"""What the results of a run depend on, in a form that can be compared across restarts and machines."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import PureWindowsPath

import jax
from pydantic import BaseModel

import jaxrel
from jaxrel.app._config._load import Job
from jaxrel.app._output import _results
from jaxrel.app._output._output import Record

# For each of "config", "files" and "settings", a flat map from a name to a value of JSON.
Identity = Mapping[str, Mapping[str, object]]

_LONGEST_LIST = 32
_MOST_NAMED = 8
_VERSIONS = {"jaxrel": "the version of jaxrel", "jax": "the version of JAX"}
_DOT = re.compile(r"((?:[^.\\]|\\.)*)\.", re.DOTALL)
# Spellings of one key that stored runs hold, by kind. Each is matched under its replacement.
_SPELLINGS = {
    "fit": [(r"^covariate(?=\.|$|_on\.)", "covariates")],
    "markov": [(r"^(structure\..*)needed$", r"\1k"), (r"(?<=\.)k_out_of_n(?=\.\d+\.)", "parallel")],
    "study": [
        (r"^(estimators\..*\.posterior)\.method$", r"\1"),
        (r"^(estimators\..*)\.posterior\.draws$", r"\1.draws"),
    ],
    "system": [
        (r"^maintenance\.grid$", "maintenance.period"),
        (r"^maintenance\.repair_cost$", "maintenance.failure_cost"),
        (r"^(laws\.\w+)\.params\.", r"\1.fixed."),
        (r"^(shared\.\d+)$", r"\1.0"),
    ],
}


def of_job(job: Job) -> Identity:
    """Files count by their content, so a run may move to another folder or machine."""
    settings = {
        "precision": _results.precision(),
        _VERSIONS["jaxrel"]: jaxrel.__version__,
        _VERSIONS["jax"]: version("jax"),
        **{name: jax.config.values.get(name) for name in ("jax_default_prng_impl", "jax_threefry_partitionable")},
    }
    return _of_inputs(_results.config_of(job), job.digests) | {"settings": json.loads(json.dumps(settings))}


def of_results(record: Record) -> Identity:
    """From a results.json."""
    settings = {"precision": record.get("precision", "float64")}
    return _of_inputs(record["config"], record["sha256"]) | {"settings": settings}


def versions(identity: Identity) -> Record:
    """The versions that started a run."""
    return {package: identity["settings"].get(name) for package, name in _VERSIONS.items()}


def changes_since(stored: Identity, job: Job) -> str:
    """As `changes`, for a run that an earlier release may have stored.

    Versions do not count, nor a setting that only one of the two knows, nor a key that the stored run lacks and the
    job leaves at its default: a new key's default does what was done before the key existed.
    """
    now = of_job(job)
    config = _respelt(stored["config"], now["config"])
    present = _children([*config, *stored["files"]])
    sections = dict(_sections(job.config, ""))
    for place, section in sections.items():
        for key, value in section.model_dump().items() if place in present else ():
            if key not in present[place] and _is_default(section, key):
                config |= _leaves(value, _joined(place, key))
    both = [name for name, value in now["settings"].items() if None not in (value, stored["settings"].get(name))]
    settings = {**now["settings"], **{key: stored["settings"][key] for key in both if key not in _VERSIONS.values()}}
    return changes({"config": config, "files": stored["files"], "settings": settings}, now, unordered=sections)


def changes(old: Identity, new: Identity, *, unordered: Container[str] = ()) -> str:
    """What differs, in words, and nothing if the two are the same. At `unordered` places, keys may have moved."""
    found = []
    for part in ("config", "files", "settings"):
        for name in dict.fromkeys([*old[part], *new[part]]):
            before, after = old[part].get(name), new[part].get(name)
            if before != after and part == "files":
                found.append(f"the content of the file given as `{name}`")
            elif before != after:
                found.append(f"{name} ({_shown(before)} against {_shown(after)})")
    if not found:  # the order of a sweep's keys, for one, lays out its grid
        theirs, ours = _children(old["config"]), _children(new["config"])
        pairs = ((place, *pair) for place in ours for pair in zip(theirs.get(place, ()), ours[place], strict=False))
        moved = [_joined(place, first) for place, first, second in pairs if first != second and place not in unordered]
        found = [f"the order of the keys at {name}" for name in moved[:1]]
    return "; ".join(found[:_MOST_NAMED]) + "; ..." * (len(found) > _MOST_NAMED)


def digest(content: object) -> str:
    """The SHA-256 of compact JSON."""
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


def _of_inputs(config: Mapping[str, object], digests: Mapping[str, str]) -> dict[str, Mapping[str, object]]:
    leaves = dict(_leaves(config, ""))
    files = {name: digests[value] for name, value in leaves.items() if isinstance(value, str) and value in digests}
    # The file of a law is no value of the config. It goes by its own name, and namesakes by their order.
    named = {leaves[name] for name in files}
    code = {path: digest for path, digest in digests.items() if path not in named and path.lower().endswith(".py")}
    names = _results.distinct(PureWindowsPath(path).name for path in code)  # which splits at either slash
    config = {name: value for name, value in leaves.items() if name not in files}
    return {"config": config, "files": files | dict(zip(names, code.values(), strict=True))}


def _leaves(content: object, name: str) -> Iterator[tuple[str, object]]:
    if isinstance(content, list) and not any(isinstance(item, str | list | dict) for item in content):
        yield name, content if len(content) <= _LONGEST_LIST else f"{len(content)} values, {digest(content)}"
    elif isinstance(content, list | dict):
        for key, item in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _leaves(item, _joined(name, _escaped(key)))
    elif content is not None:
        yield name, content


def _escaped(key: object) -> str:
    return str(key).replace("\\", "\\\\").replace(".", "\\.")


def _joined(place: str, key: str) -> str:
    return f"{place}.{key}" if place else key


def _children(names: Iterable[str]) -> dict[str, dict[str, None]]:
    """The keys at each place, in order."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for name in names:
        place = ""
        for key in _DOT.findall(f"{name}."):
            found[place][key] = None
            place = _joined(place, key)
    return dict(found)


def _sections(content: object, place: str) -> Iterator[tuple[str, BaseModel]]:
    """The mappings whose keys the schema names, as against those whose keys are the user's."""
    if isinstance(content, BaseModel):
        yield place, content
        content = dict(content)
    if isinstance(content, list | dict):
        for key, item in content.items() if isinstance(content, dict) else enumerate(content):
            if isinstance(item, BaseModel | list | dict):
                yield from _sections(item, _joined(place, _escaped(key)))


def _is_default(section: BaseModel, key: str) -> bool:
    return getattr(section, key) == type(section).model_fields[key].get_default(call_default_factory=True)


def _respelt(stored: Mapping[str, object], now: Mapping[str, object]) -> Record:
    """A stored config with its keys as the job spells them."""

    def matched(name: str) -> str:
        for pattern, replacement in _SPELLINGS.get(str(now["kind"]), ()):
            name = re.sub(pattern, replacement, name)
        return name

    spelling = {matched(name): name for name in now}
    config = {name if name in now else spelling.get(matched(name), name): value for name, value in stored.items()}
    if config.get("maintenance.policy") == "minimal_repair":
        config["maintenance.policy"] = "periodic"
    return config


def _shown(value: object) -> str:
    return "nothing" if value is None else f"{value!r:.40}"
