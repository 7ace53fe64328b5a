"""A draft as the text of a site file, with each reason as a comment."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from streamproc.site_inference.draft import ASSUMED, AssetDraft, SiteDraft, nested
from streamproc.tables.table import Guess

_ORDER = ("kind", "mode", "rate", "period", "stamp", "heights", "height", "timezone", "day_first")
_COMMENT_COLUMN = 36


def site_text(draft: SiteDraft) -> str:
    """YAML. An asset like one above it takes that one's settings, and lists only what differs."""
    lines = [
        _line(f"# Written by `streamproc init` from {draft.origin}."),
        f"# Comments say what settings rest on. Check those marked {ASSUMED}: the data cannot tell them.",
        f"site: {_flow(draft.name)}",
        *_block(draft.settings, ""),
    ]
    if draft.skipped:
        lines += ["skip_files:", *(_line(f"  - {_flow(name)}", why) for name, why in draft.skipped.items())]
    lines.append("assets:")
    models: dict[int, int] = {}
    for number, asset in enumerate(draft.assets):
        earlier = (i for i in range(number) if i not in models and _is_model(draft.assets[i], asset))
        if (model := next(earlier, None)) is not None:
            models[number] = model
    for number, asset in enumerate(draft.assets):
        settings = _given(asset)
        anchor = f" &{asset.get('kind')}{number + 1}" if number in models.values() else ""
        lines.append(f"  {_flow(asset.name)}:{anchor}")
        if number in models:
            model_asset = draft.assets[models[number]]
            lines.append(_line(f"    <<: *{asset.get('kind')}{models[number] + 1}", f"as {model_asset.name}"))
            ours, theirs = nested(settings), nested(_given(model_asset))
            settings = {k: g for k, g in settings.items() if ours[_outer(k)] != theirs.get(_outer(k))}
        lines += _block(settings, "    ")
        unset = [f"{key}: {guess.reason}" for key, guess in asset.settings.items() if guess.value is None]
        lines += [
            _line(f"    # {remark}")
            for remark in (*unset, *asset.choices, *asset.remarks)
            if number not in models
        ]
    return "\n".join(lines) + "\n"


def _outer(key: str) -> str:
    return key.partition(".")[0]


def _given(asset: AssetDraft) -> dict[str, Guess]:
    keys = sorted(asset.settings, key=lambda key: _ORDER.index(key) if key in _ORDER else len(_ORDER))
    return {key: asset.settings[key] for key in keys if asset.get(key) is not None}


def _is_model(first: AssetDraft, second: AssetDraft) -> bool:
    same_kind = first.get("kind") == second.get("kind") == "turbine"
    return same_kind and set(map(_outer, _given(first))) <= set(map(_outer, _given(second)))


def _block(settings: Mapping[str, Guess], indent: str) -> Iterator[str]:
    for outer in dict.fromkeys(map(_outer, settings)):
        if outer in settings:
            yield _line(f"{indent}{outer}: {_flow(settings[outer].value)}", settings[outer].reason)
            continue
        yield f"{indent}{outer}:"
        for key, guess in settings.items():
            if _outer(key) == outer:
                yield _line(f"{indent}  {_flow(key.partition('.')[2])}: {_flow(guess.value)}", guess.reason)


def _line(text: str, comment: str = "") -> str:
    line = f"{text:{_COMMENT_COLUMN}} # {comment}" if comment else text
    return "".join(letter if letter.isprintable() else " " for letter in line)


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w./-]*|\d+(min|s|h|d)", value, re.ASCII)
    if is_word and value.lower() not in ("null", "true", "false", "yes", "no", "on", "off"):
        return str(value)
    # JSON's own escapes are pairs of surrogates, which YAML does not join.
    return "".join(
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False)
    )
