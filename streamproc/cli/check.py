"""`streamproc check`."""

from collections import deque
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import SiteFile, Start, say
from streamproc.core.errors import InputError, joined

if TYPE_CHECKING:
    from streamproc.plan import Plan


def check(
    site: SiteFile,
    compile: Annotated[
        bool, typer.Option("--compile", help="Also compile its kernels, for a quick start.")
    ] = False,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[ASSET=]FILE", help="Show how these would be read.")
    ] = None,
    start: Start = None,
    notify: Annotated[
        bool, typer.Option("--notify", help="Send a test to each receiver under notify.")
    ] = False,
) -> None:
    """Check a site file, and show what would run where, and which column of a file is which channel."""
    from streamproc.connection import Endpoint
    from streamproc.plan import load_plan

    plan = load_plan(site)
    endpoint = Endpoint.of(plan.site.mqtt)
    print(f"{site} is valid. Broker: {endpoint}{'' if plan.site.mqtt.url else ' (embedded)'}")
    for name, asset in plan.site.assets.items():
        running = [task.plugin.name for task in plan.tasks if name in task.subjects]
        print(f"  {name} ({asset.kind}) on {plan.site.topic(asset)}: {', '.join(running) or 'no plugin'}")
    for name in plan.site.plugins or ():
        if name not in plan.plugins:
            say(f"{name} fits no asset of this site. `streamproc plugins {name}` says what it needs.")
    _check_receivers(plan, notify)
    if files:
        _show_files(plan, files, start)
    if compile:
        from streamproc.service.precompile import warm

        warm(plan)


def _check_receivers(plan: "Plan", send: bool) -> None:
    from streamproc.service.notifying import receiver_name, send_to

    if send and not plan.site.notify:
        raise InputError("--notify: the site file has no receiver. Add one under notify.")
    failed = []
    for place, receiver in enumerate(plan.site.notify):
        name = receiver_name(place, receiver)
        print(
            f"  {name}: {', '.join(receiver.kinds or ['all events'])}"
            + ". --notify sends a test." * (not send)
        )
        if send and not send_to(receiver, f"{plan.site.site}: a test", "streamproc can reach this receiver."):
            failed.append(name)
    if failed:
        raise OSError(
            f"the test did not reach {', '.join(failed)}. Check the URL, and that the receiver is up."
        )
    if send:
        print("The test was sent.")


def _show_files(plan: "Plan", files: list[str], start: str | None) -> None:
    from streamproc.cli.replay import open_inputs
    from streamproc.replay.column_report import describe_files, missing_channels

    opened, faults = open_inputs(plan.site, files, start, None).files, []
    for file in opened:
        try:
            deque(file.chunks(), maxlen=0)
        except InputError as fault:
            faults.append(fault)
    print("\n".join((*describe_files(opened), *missing_channels(plan, opened))))
    if faults:
        raise joined(faults)
