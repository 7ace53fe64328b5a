"""A site file in the making: each setting with what it rests on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamproc.tables.content import Content
from streamproc.tables.table import Guess

ASSUMED = "ASSUMED"
"""Begins the reason of a setting that the data cannot tell."""

Settings = dict[str, Guess]
"""By key. One like `columns.u` lies inside `columns`."""


def nested(settings: Mapping[str, Guess]) -> dict[str, Any]:
    """The values, as a site file holds them. None leaves a setting at its default."""
    data: dict[str, Any] = {}
    for key, guess in settings.items():
        if guess.value is None:
            continue
        outer, _, inner = key.partition(".")
        (data.setdefault(outer, {}) if inner else data)[inner or outer] = guess.value
    return data


def is_assumed(guess: Guess | None) -> bool:
    """Whether a setting is absent or only a default, so that any evidence overrules it."""
    return guess is None or guess.reason.startswith(ASSUMED)


@dataclass
class AssetDraft:
    """One asset, as one table or several show it."""

    name: str
    """Empty while nothing has named it."""
    settings: Settings
    in_data: bool = False
    """Whether its files name it, in a column, in the headings or in the header."""
    contents: list[Content] = field(default_factory=list)
    span: tuple[float, float] = (0.0, 0.0)
    """The times of the rows that were looked at."""
    remarks: list[str] = field(default_factory=list)
    headings: frozenset[str] = frozenset()
    """Those of its channels' columns."""
    choices: list[str] = field(default_factory=list)
    """Sentences on what was taken where several columns could serve, and on what was not found."""

    def get(self, key: str) -> Any:
        """A setting's value, or None."""
        return self.settings[key].value if key in self.settings else None

    def absorb(self, other: "AssetDraft") -> None:
        """Add what another file shows of the same asset."""
        self.contents += other.contents
        self.remarks = self.remarks or other.remarks
        for key in (
            key for key in other.settings.keys() & self.settings.keys() if key.startswith("columns.")
        ):
            if other.get(key) != self.get(key):
                self.choices = [
                    *self.choices,
                    f"{other.contents[0]} would need another {key}: {other.get(key)}.",
                ]
        # One file may have the power, and another the wind.
        lacks = [text for text in self.choices if text.startswith("no column") and text not in other.choices]
        more = [text for text in other.choices if not text.startswith("no column")]
        self.choices = [text for text in dict.fromkeys(self.choices + more) if text not in lacks][:20]
        if is_assumed(self.settings.get("rate") or self.settings.get("period")):
            self.settings = {k: g for k, g in self.settings.items() if k not in ("rate", "period")}
        for key, guess in other.settings.items():
            own = self.settings.get(key)
            if key in ("rate", "period") and self.settings.keys() & {"rate", "period"}:
                continue
            if key == "heights" and own:
                self.settings[key] = Guess(sorted({*own.value, *guess.value}), own.reason)
            elif own is None or (is_assumed(own) and not is_assumed(guess)):
                self.settings[key] = guess
            elif key == "timezone" and not is_assumed(guess) and guess.value != own.value:
                self.settings[key] = Guess(None, "each file states its own")
        if "period" not in self.settings:
            self.settings.pop("stamp", None)


@dataclass
class SiteDraft:
    """The site's own settings, its assets, and what the person should know."""

    name: str
    origin: str
    assets: list[AssetDraft]
    settings: Settings = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each of these files is passed over."""
    warnings: list[str] = field(default_factory=list)

    def data(self) -> dict[str, Any]:
        """The draft as plain data, in the shape of a site file."""
        assets = {asset.name: nested(asset.settings) for asset in self.assets}
        return {"site": self.name, **nested(self.settings), "assets": assets}

    def summary(self) -> Iterator[str]:
        """The assets, and each assumption and choice once."""
        alike: dict[str, list[str]] = {}
        assumed: dict[str, list[str]] = {}
        chosen: dict[str, list[str]] = {}
        for asset in self.assets:
            keys = [key for key in ("mode", "rate", "period") if key in asset.settings]
            words = ", ".join(
                [asset.get("kind"), *(f"{key} {asset.get(key)}".removesuffix(".0") for key in keys)]
            )
            alike.setdefault(words, []).append(asset.name)
            for text in asset.choices:
                chosen.setdefault(text, []).append(asset.name)
            for key, guess in asset.settings.items():
                if is_assumed(guess):
                    assumed.setdefault(f"{key}{guess.reason.removeprefix(ASSUMED)}", []).append(asset.name)
        yield from (f"{few(names)}: {words}" for words, names in alike.items())
        yield from (f"Assumed for {few(names)}, {text}." for text, names in assumed.items())
        yield from (f"For {few(names)}, {text}" for text, names in chosen.items())
        for key, guess in self.settings.items():
            if is_assumed(guess):
                yield f"Assumed, {key}{guess.reason.removeprefix(ASSUMED)}."
        yield from self.warnings


def few(names: list[str]) -> str:
    """The first names of a list."""
    return ", ".join(names) if len(names) <= 6 else f"{', '.join(names[:5])} and {len(names) - 5} more"
