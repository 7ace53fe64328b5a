"""Field types shared by the site file, plugin settings and scenarios."""

import codecs
import re
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Annotated, get_args
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic.fields import FieldInfo

from streamproc.core.categories import check_category
from streamproc.core.times import parse_duration
from streamproc.site.channels import status_code

Location = tuple[str | int, ...]


class Model(BaseModel):
    """Settings that refuse unknown keys and do not change once read."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class SettingError(ValueError):
    """A wrong setting, with the keys that lead to it from the model that found it."""

    def __init__(self, message: str, *location: str | int) -> None:
        super().__init__(message)
        self.location: Location = location
        self.others: list[SettingError] = []
        """Further faults of the same file, located from the same model."""


def raise_all(faults: list[SettingError]) -> None:
    """Raise the first of these, if there is one, with the others attached."""
    if faults:
        first, *others = (one for fault in faults for one in (fault, *fault.others))
        first.others = others
        raise first


def check_encoding(text: str) -> str:
    """The usual name of a code page, or a ValueError."""
    try:
        if b"a,1\n".decode(text) == "a,1\n":
            return codecs.lookup(text).name
    except (LookupError, ValueError):
        pass
    raise ValueError(
        f'no code page "{text}". Write one like cp1250, cp1251 or gbk. Unicode needs no setting.'
    )


def _name(text: str) -> str:
    if not re.fullmatch(r"[^\x00-\x1f\x7f/\\+#=]{1,64}", text) or text != text.strip() or text[0] == ".":
        raise ValueError(
            f'"{text}" cannot be a name, because names become MQTT topics and file names. '
            "Use 1 to 64 characters without / \\ + # = or a leading dot."
        )
    return text


def _zone(text: str) -> str:
    if not re.fullmatch(r"[+-](0\d|1[0-4]):[0-5]\d", text):
        try:
            ZoneInfo(text)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f'no time zone "{text}". Write UTC, an offset like +01:00 or a name like Europe/Copenhagen.'
            ) from None
    return text


def to_zone(name: str) -> tzinfo:
    """The zone that a `Zone` setting names."""
    offset = datetime.fromisoformat(f"2000-01-01T00:00{name}").tzinfo if name[0] in "+-" else None
    return offset or ZoneInfo(name)


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Duration = Annotated[
    float,
    BeforeValidator(parse_duration),
    WithJsonSchema({"type": ["number", "string"], "examples": ["10min"]}),
]
PositiveDuration = Annotated[Duration, Field(ge=0.001)]
Positive = Annotated[float, Field(gt=0)]
Altitude = Annotated[float, Field(ge=-450, le=6000)]
Status = Annotated[float, BeforeValidator(status_code), WithJsonSchema({"type": ["number", "string"]})]
"""A value of a turbine's `status` channel, given as a number or in words."""
StatusCategories = dict[str, Annotated[str, AfterValidator(check_category)]]
"""A category of IEC 61400-26-1 for each of a vendor's codes or messages."""
Fraction = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, AfterValidator(_name)]
Encoding = Annotated[str, AfterValidator(check_encoding)]
Zone = Annotated[str, AfterValidator(_zone)]
RelativePath = Annotated[Path, AfterValidator(_beside_file)]


def is_duration(field: FieldInfo) -> bool:
    """Whether a setting is a `Duration`, or may be one."""
    parts = [field.annotation, *field.metadata]
    for part in parts:
        parts += get_args(part)
    return BeforeValidator(parse_duration) in parts
