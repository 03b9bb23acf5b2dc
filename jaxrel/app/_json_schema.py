"""The JSON Schema of configs, for editors. It knows keys and types; rules between keys are checked by a run."""

import ast
import inspect
import itertools
import json
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from jaxrel.app import _kinds
from jaxrel.app._config import _schema
from jaxrel.app._kinds import _laws
from jaxrel.app._kinds._families._terms import THRESHOLD_NAMES
from jaxrel.app._kinds._fit import _schema as _fit_schema
from jaxrel.app._kinds._fit._states import _schema as _records_schema
from jaxrel.app._kinds._markov import _schema as _markov_schema
from jaxrel.app._kinds._study import _schema as _study_schema
from jaxrel.app._kinds._system import _diagram_schema
from jaxrel.app._output._output import Record
from jaxrel.app._states import _components, _formulas, _section
from jaxrel.app._tables import _options
from jaxrel.distributions import Deterministic, DiscreteWeibull, Geometric, families

Schema = Record

# An editor takes a state named 1, true or null for a number, a boolean or nothing.
_NAME = {"type": ["string", "number", "boolean", "null"]}
_NUMERAL = r"^[-+]?([0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_BOUNDS |= {"multiple_of": "multipleOf"}
_DISCRETE: dict[str, type] = {"geometric": Geometric, "discreteweibull": DiscreteWeibull}
_GRID = "For each path, as `--set` takes it, a list or a range of values. Every combination is run in a subfolder."
_TIME_GRID = "`steps` and `tolerance` set the grid of times for the curves of a model with general laws."


def _one_or_list(schema: Schema) -> Schema:
    return {"anyOf": [schema, schema["items"]]} if "items" in schema else schema


def _family(known: dict[str, type], *others: str) -> Schema:
    """A built-in name, or a text with a colon or brackets, which only a run can judge."""
    names = sorted(known) + sorted(family.__name__ for family in known.values()) + list(others)
    return {"anyOf": [{"enum": names}, {"type": "string", "pattern": "[:()]"}]}


def _nested(schema: Schema) -> Schema:
    return schema | {"additionalProperties": {"anyOf": [schema["additionalProperties"], {"type": ["object", "array"]}]}}


# What each validator accepts, given the schema of what it passes on.
_ACCEPTS: dict[object, Callable[[Schema], Schema]] = {
    _schema.listed: _one_or_list,
    _options.several: _one_or_list,
    _schema.as_written: lambda schema: dict(_NAME),
    _schema.as_number: lambda schema: schema | {"type": [schema["type"], "string"], "pattern": _NUMERAL},
    _formulas._formula_text: lambda schema: {"type": ["number", "string"]},
    _section._as_law: lambda schema: {"anyOf": [*schema["anyOf"], _NAME]},
    _laws.family_name: lambda schema: _family(families() | _DISCRETE, *THRESHOLD_NAMES),
    _fit_schema.family_or_cox: lambda schema: _family(families() | _DISCRETE, *THRESHOLD_NAMES, _fit_schema.COX),
    _laws.clock_name: lambda schema: _family(families() | {"deterministic": Deterministic}),
    _laws.several: _one_or_list,
    _laws.by_path: _nested,
    _laws.as_prior: lambda schema: {"anyOf": [schema["anyOf"][0], {"enum": [*_laws.IMPROPER]}]},
    _records_schema.as_pair: lambda schema: {"anyOf": [schema, {"type": "string", "pattern": "->"}]},
    _records_schema.on_each: lambda schema: {"anyOf": [schema, schema["additionalProperties"]]},
    _study_schema.StudyConfig._one_or_several: _one_or_list,
}
_SHORT_FORMS: dict[type, list[Schema]] = {
    _components.Arrangement: [_NAME],
    _diagram_schema.Diagram: [_NAME],
    _markov_schema.Sensitivities: [{"type": "string"}, {"type": "array", "items": {"type": "string"}}],
}


class _Generator(GenerateJsonSchema):
    def function_before_schema(self, schema: Any) -> Schema:
        function, inner = schema["function"]["function"], super().function_before_schema(schema)
        if function is _schema.expanded:
            span = self.generate_inner(_schema.Span.__pydantic_core_schema__)  # type: ignore[arg-type]
            return {"anyOf": [inner, inner["items"], span]}
        return _ACCEPTS.get(function, dict)(inner)

    def function_after_schema(self, schema: Any) -> Schema:
        return _ACCEPTS.get(schema["function"]["function"], dict)(super().function_after_schema(schema))

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        found, model = super().model_schema(schema), schema["cls"]
        descriptions = _docstrings(model)
        for name, field in model.model_fields.items():
            if name in model.idle_keys:
                del found["properties"][name]
            elif description := field.description or descriptions.get(name):
                found["properties"][field.alias or name]["description"] = _with_default(description, field)
        if issubclass(model, _laws.PosteriorKeys):
            return {"anyOf": [found, {"enum": found["properties"]["method"]["enum"]}, {"type": "integer"}]}
        return {"anyOf": [found, *_SHORT_FORMS[model]]} if model in _SHORT_FORMS else found


def _with_default(description: str, field: FieldInfo) -> str:
    """The description, ended by what holds when the key is left out, unless it says so itself."""
    if "Default: " in description or "Required " in description:
        return description
    if field.is_required():
        return f"{description} Required."
    default = field.get_default(call_default_factory=True)
    shown = "none" if default in (None, [], {}) else json.dumps(default).replace('"', "")
    return f"{description} Default: {shown}."


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    """The string under each field. Pydantic can read them too, but would do so at the start of every command."""
    found = {}
    for base in reversed(model.__mro__):
        if base.__module__.startswith("jaxrel."):
            for pair in itertools.pairwise(ast.iter_child_nodes(ast.parse(inspect.getsource(base)).body[0])):
                match pair:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                        found[name] = " ".join(text.split())
    return found


def _standard(schema: object) -> Any:
    """Pydantic leaves a bound that follows a validator under its own name."""
    if isinstance(schema, list):
        return [_standard(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    return {_BOUNDS.get(key, key): _standard(value) for key, value in sorted(schema.items())}


def _add_grid(definitions: Schema, name: str) -> None:
    """The key `grid` is taken from a config before its schema sees it, but for the settings of a solver."""
    keys, values = definitions[name]["properties"], {"type": ["array", "object", "null"], "minItems": 1}
    grid: Schema = {"type": ["object", "null"], "additionalProperties": values, "description": _GRID}
    if "grid" in keys:
        grid |= {"properties": definitions["TimeGrid"]["properties"], "description": f"{_GRID} {_TIME_GRID}"}
    keys["grid"] = grid | {"description": f"{grid['description']} Default: one run."}


def text() -> str:
    """The schema of every kind, as JSON."""
    models = {name: _kinds.kind(name).schema for name in _kinds.NAMES}
    _schema.Span.model_rebuild()
    references, definitions = models_json_schema(
        [(model, "validation") for model in models.values()], schema_generator=_Generator
    )
    schema = {
        "$schema": _Generator.schema_dialect,
        "title": "jaxrel config",
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"description": "What to run. Required.", "enum": list(models)}},
        "allOf": [
            {
                "if": {"required": ["kind"], "properties": {"kind": {"const": name}}},
                "then": references[model, "validation"],
            }
            for name, model in models.items()
        ],
    }
    for model in models.values():
        _add_grid(definitions["$defs"], model.__name__)
    return json.dumps(schema | _standard(definitions), indent=2) + "\n"
