"""YAML files that people write by hand, with errors that name the line."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from streamproc.core.errors import InputError, joined, suggest
from streamproc.site.fields import Location, SettingError, raise_all

M = TypeVar("M", bound=BaseModel)

_MAX_NODES = 500_000  # aliases can nest so that a small file unfolds without end
_MOST_WRITTEN = 100_000  # keys and values; a site of 2,000 turbines has about a third of that
_MOST_BYTES = 4_000_000
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})|0x[0-9a-fA-F]{1,16}")
_FLOAT = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class _Loader(yaml.SafeLoader):
    """It gives up on a file with too many values, since parsing them is slow."""

    written = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        self.written += 1
        if self.written > _MOST_WRITTEN:
            raise OverflowError
        return super().compose_node(parent, index)


class Document:
    """A YAML file as plain values, and the line of each.

    Plain scalars are read as they look, not by YAML 1.1: `NO` and `010` stay text, which a field that
    wants a switch or a number then reads as no and ten, and `1e-3` is a number. Keys are always text.
    `${NAME}` is replaced by that environment variable.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Location, int] = {(): 1}
        self._nodes = 0
        try:
            root = yaml.compose(self._read(), Loader=_Loader)
            self.data: Any = None if root is None else self._convert(root, ())
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            line = mark.line + 1 if mark else 1
            start = error.context_mark
            context = f" ({error.context} from line {start.line + 1})" if start else ""
            raise InputError(
                f"{path}, line {line}: not valid YAML: {error.problem}{context}. "
                "Check brackets and quotes, and indent with spaces."
            ) from None
        except yaml.YAMLError:
            raise InputError(f"{path}: holds characters that are not text. Is it a YAML file?") from None
        except OverflowError:
            raise InputError(
                f"{path}: holds more than {_MOST_WRITTEN} keys and values, or {_MOST_BYTES // 10**6} MB, "
                "which is the limit. Check that it is the right file, or list the turbines in a layout."
            ) from None
        except RecursionError:
            raise InputError(f"{path}: nests too deeply, or an alias refers to itself.") from None
        if not isinstance(self.data, dict):
            raise InputError(f"{path}, line 1: expected settings as `key: value` lines, and found none.")

    def error(self, location: Location, message: str) -> InputError:
        """An error at the line of `location`, or of the nearest key above it."""
        keys = ".".join(map(str, location))
        return InputError(f"{self.path}, line {self._line(location)}: {keys + ': ' if keys else ''}{message}")

    def validate(self, model: type[M]) -> M:
        """The whole file as `model`. Paths in it are relative to the file."""
        with self.locating():
            return validate(model, self.data, folder=self.path.parent)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Turn a `SettingError` into an `InputError` that names the line."""
        try:
            yield
        except SettingError as error:
            faults = sorted((error, *error.others), key=lambda fault: self._line(fault.location))
            raise joined([self.error(fault.location, str(fault)) for fault in faults]) from None

    def _line(self, location: Location) -> int:
        return next(
            self._lines[location[:n]] for n in range(len(location), -1, -1) if location[:n] in self._lines
        )

    def _read(self) -> str:
        try:
            with self.path.open("rb") as file:
                raw = file.read(_MOST_BYTES + 1)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}. Check the path.") from None
        if len(raw) > _MOST_BYTES:
            raise OverflowError
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # Bytes of another code page do no harm in a comment, and are refused in a value.
        return raw.decode("utf-16" if utf16 else "utf-8-sig", "replace").replace("\xa0", " ")

    def _convert(self, node: yaml.Node, location: Location) -> Any:
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise InputError(f"{self.path}: unfolds to more than {_MAX_NODES} values. Use fewer aliases.")
        self._lines.setdefault(location, node.start_mark.line + 1)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.error(location, f"the tag {node.tag} is not supported. Write the value out.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*location, i)) for i, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        text: str = node.value
        self._check_encoding(text, location)
        if "${" in text:
            return re.sub(r"\$\{(\w+)\}", lambda match: self._environment(match[1], location), text)
        if node.style is not None:
            return text
        if _INTEGER.fullmatch(text):
            return int(text, 0)
        return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value in node.value:
            key = key_node.value
            if not isinstance(key, str):
                raise self.error(location, "a key must be plain text.")
            if key == "<<":
                for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(part, yaml.MappingNode):
                        raise self.error(location, "<< merges only `key: value` settings.")
                    merged = self._convert(part, location) | merged
                continue
            before = self._lines.get((*location, key))
            self._lines[*location, key] = key_node.start_mark.line + 1
            self._check_encoding(key, (*location, key))
            if key in own:
                raise self.error((*location, key), f"given on line {before} already. Remove or rename one.")
            own[key] = self._convert(value, (*location, key))
        return merged | own

    def _check_encoding(self, text: str, location: Location) -> None:
        if "\ufffd" in text:
            raise self.error(location, "not UTF-8 text. Save the file as UTF-8.")

    def _environment(self, name: str, location: Location) -> str:
        if name not in os.environ:
            raise self.error(location, f"the environment variable {name} is not set. Set it.")
        return os.environ[name]


def validate(model: type[M], data: Any, at: Location = (), folder: Path = Path()) -> M:
    """`data` as `model`, or a `SettingError` for the first fault and with the others, located below `at`."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    found: dict[object, list[SettingError]] = {}
    meant: set[Location] = set()
    for fault in faults:
        steps = fault["loc"]
        location, message = _explain(fault, model, data)
        # A misspelt key is also a missing one, and its spelling is the more useful of the two.
        if fault["type"] == "extra_forbidden":
            meant.update((*steps[:-1], key) for key in re.findall(r'mean "(.*)"', message))
        elif (fault["type"] == "missing" and steps in meant) or (
            fault["type"] != "missing"
            and any(
                other.location[len(at) :][: len(location)] == location
                for both in found.values()
                for other in both
            )
        ):
            continue
        inner = getattr(fault.get("ctx", {}).get("error"), "others", ())
        base = _keys_in(data, steps)
        found[steps] = [SettingError(message, *at, *location)]
        found[steps] += [SettingError(str(other), *at, *base, *other.location) for other in inner]
    raise_all([fault for both in found.values() for fault in both])
    raise AssertionError


def _explain(fault: ErrorDetails, model: type[BaseModel], data: Any) -> tuple[Location, str]:
    location = _keys_in(data, fault["loc"])
    context = fault.get("ctx", {})
    last = str(fault["loc"][-1]) if fault["loc"] else ""
    match fault["type"]:
        case "extra_forbidden":
            return location, f"unknown setting. {suggest(last, _keys_of(model, fault['loc'][:-1]))}"
        case "missing":
            return location, f'"{last}" is missing. Add it.' if not last.isdigit() else "too few items."
        case "union_tag_invalid" | "union_tag_not_found":
            key = context["discriminator"].strip("'")
            if "tag" not in context:
                return location, f'"{key}" is missing. Add it.'
            choices = re.findall(r"'([^']*)'", context["expected_tags"])
            return (*location, key), f'no {key} "{context["tag"]}". {suggest(context["tag"], choices)}'
        case "value_error":
            return (*location, *getattr(context["error"], "location", ())), str(context["error"])
        case "model_type" | "dict_type" | "model_attributes_type":
            return location, "expected settings here. Write them as {key: value} or as indented lines."
        case "tuple_type" | "list_type":
            return location, "expected a list. Write it like [a, b]."
        case "too_short":
            return location, f"too few entries. Give at least {context['min_length']}."
    if any(word in str(step) for step in location for word in ("password", "token", "url")):
        return location, "this will not do. Write it as text, in quotes."
    given = "an empty value" if fault["input"] is None else f'"{str(fault["input"])[:60]}"'
    return (
        location,
        f"{given} will not do. {fault['msg'].replace('Input should', 'It should').split(', unable')[0]}.",
    )


def _keys_in(data: Any, steps: Location) -> Location:
    """The steps that are keys of the file. Pydantic adds others, such as the member of a union."""
    keys: list[str | int] = []
    for step in steps:
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, dict) and step in data):
            keys.append(step)
            data = data[step]
    return tuple(keys)


def models_in(annotation: Any) -> list[type[BaseModel]]:
    """The models that a field can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def _keys_of(model: type[BaseModel], steps: Location) -> list[str]:
    """The settings allowed at the end of `steps`."""
    models = [model]
    for step in steps:
        tagged = [m for m in models if any(field.default == step for field in m.model_fields.values())]
        fields = [m.model_fields[str(step)] for m in models if step in m.model_fields]
        if len(models) > 1 and tagged:
            models = tagged
        elif fields:
            models = [inner for field in fields for inner in models_in(field.annotation)]
    return [field.alias or key for m in models for key, field in m.model_fields.items() if not field.exclude]
