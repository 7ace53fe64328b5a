"""`init --from`, and `replay` without a site file."""

import re
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit

from streamproc.cli.console import say
from streamproc.connection.loop import run_loop
from streamproc.core.errors import InputError
from streamproc.plan import load_plan
from streamproc.replay.inputs import Inputs, find_files
from streamproc.site.document import validate
from streamproc.site.fields import SettingError, check_encoding
from streamproc.site.service import Mqtt
from streamproc.site_inference import SiteDraft, choose_plugins, draft_from_files, site_text
from streamproc.store.archive import is_journal
from streamproc.tables.table import Guess

_MOST_NOTES = 20


def is_broker(source: str) -> bool:
    """Whether an argument is a broker's URL."""
    return bool(re.match(r"(mqtt|ws)s?://", source))


def from_files(files: list[str], folder: Path | None, encoding: str | None = None) -> SiteDraft:
    """The draft of a site file in `folder`, for a command line's files. With None, paths are absolute."""
    try:
        encoding = encoding and check_encoding(encoding)
    except ValueError as error:
        raise InputError(f"--encoding: {error}") from None
    found = find_files(None, files)
    if journal := next((path for _, path in found if is_journal(path)), None):
        raise InputError(f"{journal} is a journal. Give the site file of the service that wrote it.")
    draft = draft_from_files(found, folder, encoding)
    choose_plugins(draft, folder)
    return draft


def from_broker(url: str, topic: str, seconds: float) -> SiteDraft:
    """The draft from listening. A password in the URL is not written into it."""
    from streamproc.connection import Endpoint
    from streamproc.site_inference.from_messages import draft_from_messages
    from streamproc.site_inference.listening import listen

    try:
        endpoint = Endpoint.of(validate(Mqtt, {"url": url}))
    except SettingError as error:
        raise InputError(f"--from: {error}") from None
    say(f'Listening to "{topic}" on {endpoint} for {seconds:g} s.')
    draft = draft_from_messages(run_loop(listen(endpoint, topic, seconds)), str(endpoint), seconds)
    choose_plugins(draft, None)
    parts = urlsplit(url)
    draft.settings["mqtt.url"] = Guess(f"{endpoint}{parts.path if endpoint.path else ''}", "as given")
    if parts.username:
        draft.settings["mqtt.username"] = Guess(unquote(parts.username))
    if parts.password:
        draft.settings["mqtt.password"] = Guess("${MQTT_PASSWORD}", "from the environment")
        draft.warnings.append("The password is not in the file. Set MQTT_PASSWORD in the environment.")
    return draft


def report_faults(path: Path, files: list[str]) -> bool:
    """Say what a replay of the files would skip, doubt or stop at. False if it would not stop."""
    try:
        site = load_plan(path).site
        inputs = Inputs(site, find_files(site, files))
        deque(inputs.steps(), maxlen=0)
        notes = [note for note in inputs.notes() if "skip_files" not in note]
        for note in notes[:_MOST_NOTES]:
            say(note)
        if len(notes) > _MOST_NOTES:
            say(f"For {len(notes) - _MOST_NOTES} more notes: streamproc check {path} FILE...")
    except InputError as fault:
        say(str(fault))
        return True
    return False


@contextmanager
def passing_site(files: list[str]) -> Iterator[Path]:
    """A site file for these files, which lasts as long as the block."""
    draft = from_files(files, None)
    for line in draft.summary():
        say(line)
    with tempfile.TemporaryDirectory(prefix="streamproc-") as scratch:
        (path := Path(scratch) / "site.yaml").write_text(site_text(draft), encoding="utf-8")
        try:
            yield path
        except InputError as fault:
            mend = "To change a setting, first write the site file: streamproc init --from FILE..."
            raise InputError(
                f"{fault}\n{mend}" if re.search(r"\b[Ss]et \w", str(fault)) else str(fault)
            ) from None
