"""Keeps the process for urgent plugins running, and tells how it is."""

import asyncio
import logging
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from subprocess import PIPE, Popen
from typing import Any

from streamproc.connection import Endpoint, back_off
from streamproc.core.children import child_command
from streamproc.plan import Plan

log = logging.getLogger(__name__)

_STARTING = "urgent plugins are starting"
_REPORT_TIME = 30.0  # seconds without a report after which a process that was ready counts as hanging


class ShortPath:
    """A thread would not do: it would wait for the GIL while the worker computes."""

    def __init__(
        self,
        plan: Callable[[], Plan],
        endpoint: Endpoint,
        client_id: str,
        aside: Callable[[], Sequence[str]],
        learned: Callable[[], dict[str, Any]],
    ) -> None:
        self._learned = learned
        self._aside = aside  # the plugins that hung
        self._plan, self._port, self._client_id = plan, endpoint.port, client_id
        self._reported, self._running = _STARTING, plan()

    @property
    def problem(self) -> str | None:
        """Why urgent results are not being sent; None if they are, or if the site has none."""
        if not self._is_needed(self._plan()):
            return None
        return (self._reported if self._running is self._plan() else _STARTING) or None

    async def run(self) -> None:
        """Start the process for each site file that needs it, and again if it ends, until cancelled."""
        waits = back_off(0.5, 30)
        while True:
            plan = self._running = self._plan()
            self._reported = _STARTING
            if self._is_needed(plan):
                was_ready = await self._serve(plan)
                waits = back_off(0.5, 30) if was_ready else waits
                if plan is self._plan():
                    self._reported = "the process of urgent plugins has ended"
                    log.error("%s, and is started again.", self._reported)
                    await asyncio.sleep(next(waits))
            else:
                await self._until_reload(plan)

    def _is_needed(self, plan: Plan) -> bool:
        return any(task.is_urgent and task.plugin.name not in self._aside() for task in plan.tasks)

    async def _until_reload(self, plan: Plan) -> None:
        while plan is self._plan():
            await asyncio.sleep(0.25)

    async def _serve(self, plan: Plan) -> bool:
        """One process, until it ends or the site file changes. Returns whether it was ever ready."""
        command = child_command("from streamproc.service.urgent import main; main()")
        # In a session of its own, so that a signal to the terminal's processes reaches only the service.
        # asyncio's own subprocesses need another kind of loop on Windows.
        process, ready = Popen(command, stdin=PIPE, stdout=PIPE, start_new_session=True), asyncio.Event()
        orders = pickle.dumps((plan.site, self._port, self._client_id, self._aside(), self._learned()))
        jobs = self._listen(process, orders, ready), self._until_reload(plan)
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            process.kill()
            await asyncio.to_thread(process.wait)
        return ready.is_set()

    async def _listen(self, process: Popen[bytes], orders: bytes, ready: asyncio.Event) -> None:
        """The process writes several lines a second: its problem, or nothing."""
        assert process.stdin and process.stdout
        pipes = ThreadPoolExecutor(1, "short path")  # its thread ends with the process
        wait = partial(asyncio.get_running_loop().run_in_executor, pipes)
        with suppress(OSError):  # a timeout, or a broken pipe
            await wait(process.stdin.write, orders)
            await wait(process.stdin.flush)
            while line := await asyncio.wait_for(
                wait(process.stdout.readline), _REPORT_TIME if ready.is_set() else None
            ):
                problem = line.decode(errors="replace").strip()
                if not problem:
                    ready.set()
                elif ready.is_set() and problem != self._reported:
                    log.error("%s. Urgent results are lost meanwhile.", problem, extra={"limit": "urgent"})
                self._reported = problem
