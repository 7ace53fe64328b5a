"""What the HTTP server and the metrics read of the service."""

from typing import Protocol

from streamproc.plan import Plan
from streamproc.service.notifying import Notifier
from streamproc.service.worker import Worker
from streamproc.sources.mqtt import Inbox, Intake


class Status(Protocol):
    """The parts of `Service` that may be read from any thread."""

    worker: Worker
    inbox: Inbox
    intake: Intake | None
    notifier: Notifier | None
    health_problem: str | None

    @property
    def plan(self) -> Plan:
        """The site file in force."""

    @property
    def problem(self) -> str | None:
        """Why the service is not ready; None if it is."""
