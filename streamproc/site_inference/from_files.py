"""A site's draft from its files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamproc.core.errors import InputError, joined
from streamproc.site.layout import has_places
from streamproc.site_inference.descriptions import Descriptions, rated_power
from streamproc.site_inference.draft import AssetDraft, SiteDraft
from streamproc.site_inference.from_table import NoTimesError, assets_in
from streamproc.site_inference.grouping import group_assets, list_files, pattern_of
from streamproc.sources.columns.signals import likely_columns
from streamproc.sources.files.naming import as_name
from streamproc.sources.files.status_log import log_columns
from streamproc.sources.formats.recognition import contents_of, recognise, sections_of, with_signals
from streamproc.tables.content import Content
from streamproc.tables.opening import is_data_file, reading
from streamproc.tables.table import Guess

_DOCUMENTS = (".json", ".yaml", ".yml")
_LARGEST_DOCUMENT = 20_000_000


def draft_from_files(
    found: Sequence[tuple[str | None, Path]], folder: Path | None, encoding: str | None = None
) -> SiteDraft:
    """The site of these files, each with its asset's name if one is given, for a site file in `folder`.

    Files that cannot be used are listed to be skipped. If none can, the InputError says what each lacks.
    """
    descriptions, drafts = Descriptions(folder, encoding), list[AssetDraft]()
    faults: dict[Content, InputError] = {}
    logs: list[Content] = []
    for name, path in found:
        is_document = path.suffix.lower() in _DOCUMENTS and path.stat().st_size < _LARGEST_DOCUMENT
        if is_document and descriptions.take_document(path):
            continue
        try:
            with reading(path):
                contents = contents_of(path)
        except InputError as fault:
            faults[Content(path)], contents = fault, []
        for content in contents:
            try:
                with reading(path):
                    own = _look_at(replace(content, encoding=encoding), descriptions, logs)
            except InputError as fault:
                faults[content], own = fault, []
            is_one = name and len({(draft.name, draft.get("kind")) for draft in own}) == 1
            drafts += [replace(d, name=as_name(name), in_data=False) for d in own] if name and is_one else own
    # A layout alone describes a site, but not beside samples that could not be used.
    if not drafts and (not descriptions.layouts or any(is_data_file(content.path) for content in faults)):
        lack = InputError("none of the files holds samples with times. Give those beside these.")
        raise joined(list(faults.values()) or [lack])
    first = found[0][1].resolve()
    origin = first.name + (f" and {len(found) - 1} more files" if len(found) > 1 else "")
    site = SiteDraft(as_name(first.parent.name) or "site", origin, group_assets(drafts))
    if encoding:
        site.settings["encoding"] = Guess(encoding, "as given")
    list_files(site.assets)
    used = {*logs, *(content for asset in site.assets for content in asset.contents)}
    for path in descriptions.apply(site):
        site.skipped[pattern_of(Content(path), used)] = "describes the site, and holds no samples"
    causes: dict[str, list[Content]] = {}
    for content, problem in faults.items():
        cause = str(problem).removeprefix(str(content)).lstrip(":, ")
        site.skipped[pattern_of(content, used)] = cause.partition(". ")[0][:150]
        if is_data_file(content.path):
            causes.setdefault(cause.partition(". ")[0], []).append(content)
    for first_file, *others in causes.values():
        more = f" The same holds for {len(others)} more files." if others else ""
        site.warnings.append(f"Not used: {faults[first_file]}{more}")
    return site


def _look_at(content: Content, descriptions: Descriptions, logs: list[Content]) -> list[AssetDraft]:
    """The assets in a table of samples. A layout, a curve or a status log is noted, and has none."""
    table = recognise(content)
    if log_columns(table):
        logs.append(content)
        return []
    measured = likely_columns(table.names, table.units, with_heights=False).keys()
    if not (table.fixed_format or content.member or measured & {"wind_speed", "u"}) and has_places(
        table.names
    ):
        descriptions.layouts.append(content.path)
        return []
    try:
        return [draft for section in sections_of(table) for draft in assets_in(with_signals(section))]
    except NoTimesError as fault:
        if content.member or not measured >= {"wind_speed", "power"}:
            raise
        try:
            rated_power(content.path)
        except InputError:
            raise fault from None
        descriptions.curves.append(content.path)
        return []
