"""`streamproc import`."""

from contextlib import closing

from streamproc.cli.console import Files, SiteFile, Start, progress_bar, say


def import_archives(site: SiteFile, files: Files, start: Start = None) -> None:
    """Put archives into the site's history, events and learned state. It is safe to repeat or interrupt."""
    from streamproc.cli.inputs import FoundFiles
    from streamproc.plan import load_plan
    from streamproc.service import importing
    from streamproc.store.database import lock_folder
    from streamproc.store.history.files import FAULTS

    plan = load_plan(site)
    found = FoundFiles(plan.site, files, None)
    try:
        lock = lock_folder(plan.site.state_dir, "If the service is running, stop it for the import.")
        with closing(lock), progress_bar("Importing") as progress:
            lines = importing.import_archives(plan, found.open(start), progress)
    except FAULTS as error:
        raise OSError(f"the import has stopped, and can be repeated: {error}") from None
    for line in lines:
        say(line)
