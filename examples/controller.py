"""An example controller: advise derating a turbine while its turbulence is high.

    python examples/controller.py SITE [HOST [PORT]]

It shows what any consumer of results must do: act only on good ones, ignore any that is older than one
it has seen, and fall back when they stop coming. It prints its advice and commands nothing.
"""

import asyncio
import json
import sys
import time
from datetime import datetime

import aiomqtt

DERATE_ABOVE, RELEASE_BELOW = 0.18, 0.15  # turbulence intensity
STALE_AFTER = 120.0  # seconds


class Controller:
    """The advice for each asset: `derate`, `run` or `unknown`."""

    def __init__(self) -> None:
        self._advice: dict[str, str] = {}
        self._newest: dict[str, tuple[datetime, float]] = {}

    def take(self, payload: bytes) -> None:
        """Consider one result."""
        result = json.loads(payload)
        asset, end, ti = result["asset"], datetime.fromisoformat(result["time"]), result["values"]["ti"]
        if result["labels"] or (asset in self._newest and end < self._newest[asset][0]):
            return
        self._newest[asset] = end, time.monotonic()
        limit = RELEASE_BELOW if self._advice.get(asset) == "derate" else DERATE_ABOVE
        usable = result["quality"] == "good" and ti is not None
        self._advise(asset, "unknown" if not usable else "derate" if ti > limit else "run")

    async def expire(self) -> None:
        """Withdraw advice that no fresh result supports."""
        while True:
            await asyncio.sleep(1)
            for asset, (_, seen) in list(self._newest.items()):
                if time.monotonic() - seen > STALE_AFTER:
                    del self._newest[asset]
                    self._advise(asset, "unknown")

    def _advise(self, asset: str, advice: str) -> None:
        if self._advice.get(asset) != advice:
            self._advice[asset] = advice
            print(f"{asset}: {advice}", flush=True)


async def main(site: str, host: str = "127.0.0.1", port: str = "1883") -> None:
    """Listen for ever."""
    controller = Controller()
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(controller.expire())
        while True:
            try:
                async with aiomqtt.Client(host, int(port)) as client:
                    await client.subscribe(f"wind/{site}/+/results/wind_stats", qos=1)
                    print("listening", flush=True)
                    async for message in client.messages:
                        controller.take(message.payload)
            except aiomqtt.MqttError as error:
                print(f"no broker: {error}", file=sys.stderr)
                await asyncio.sleep(2)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
