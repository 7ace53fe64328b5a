"""An example of feed-forward pitch from `preview`, to be added to a feedback controller's command.

    python examples/feed_forward.py SITE LIDAR PITCH.csv [HOST [PORT]]

PITCH.csv has a heading, and rows of wind speed and the steady pitch for it in degrees. This prints the offset
for each result and commands nothing. The benchmarks put the same class in a loop with ROSCO.
"""

import asyncio
import json
import math
import sys
from collections import deque
from datetime import datetime

import aiomqtt
import numpy as np
from numpy.typing import ArrayLike

LONGEST_GAP = 3.0  # seconds between two previews that are still joined
FADING = 60.0  # seconds in which the offset falls to 1/e without previews
HARMLESS = {"beams_missing", "short_lead"}  # the preview allows for these


class FeedForward:
    """Follows the changes of the steady pitch for the coming wind, and leaves its mean to the feedback.

    It is for winds above rated. Without fresh previews the offset fades, and it never jumps.
    """

    def __init__(
        self,
        steady_pitch: ArrayLike,
        gain: float = 1.0,
        smoothing: float = 1.2,
        advance: float = 5.0,
        memory: float = 600.0,
        dead_band: float = 0.07,
    ) -> None:
        """A preview is acted on `advance` seconds before its wind arrives, or at once if it comes later.

        Two filters in a row, each with the time constant `smoothing`, spare the actuator. What they leave of
        the advance is for the actuator's own delay. The preview is the rotor's expected wind, so `gain` is 1
        but for a first trial. The offset stands still until it is `dead_band` degrees behind.
        It forgets a change of the mean wind in `memory` seconds.
        """
        self._winds, self._pitches = np.asarray(steady_pitch, float).T
        self._gain, self._smoothing, self._advance, self._memory = gain, smoothing, advance, memory
        self._changes: deque[tuple[float, float]] = deque()  # when each is due, and its size
        self._now = self._heard = -math.inf
        self._pitch = self._wanted = self._halfway = self._smooth = self._offset = 0.0
        self._dead_band = dead_band

    def take(self, payload: bytes) -> None:
        """Consider one result of `preview`."""
        result = json.loads(payload)
        time, values = datetime.fromisoformat(result["time"]).timestamp(), result["values"]
        flags = set(result.get("flags", ()))
        usable = result["quality"] == "good" or ("beams_missing" in flags and flags <= HARMLESS)
        if not usable or time <= self._heard:
            return
        pitch = self._gain * float(np.interp(values["rotor_wind_speed"], self._winds, self._pitches))
        if time - self._heard <= LONGEST_GAP:
            self._changes.append((time + values["lead_time"] - self._advance, pitch - self._pitch))
        self._heard, self._pitch = time, pitch

    def offset(self, now: float) -> float:
        """Degrees to add to the pitch command, at rising times in seconds since 1970."""
        memory = self._memory if now - self._heard <= LONGEST_GAP else min(self._memory, FADING)
        self._wanted *= math.exp((self._now - now) / memory)
        while self._changes and self._changes[0][0] <= now:
            self._wanted += self._changes.popleft()[1]
        share = -math.expm1((self._now - now) / self._smoothing)
        self._halfway += share * (self._wanted - self._halfway)
        self._smooth += share * (self._halfway - self._smooth)
        self._offset = min(max(self._offset, self._smooth - self._dead_band), self._smooth + self._dead_band)
        self._now = now
        return self._offset


async def main(site: str, lidar: str, table: str, host: str = "127.0.0.1", port: str = "1883") -> None:
    """Listen until the broker goes away."""
    feed_forward = FeedForward(np.loadtxt(table, delimiter=",", skiprows=1))
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe(f"wind/{site}/{lidar}/results/preview")
        async for message in client.messages:
            feed_forward.take(message.payload)
            now = json.loads(message.payload)["time"]
            print(f"{now} {feed_forward.offset(datetime.fromisoformat(now).timestamp()):+.2f}°", flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
