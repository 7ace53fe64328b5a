"""`preview` in the running service, behind Mosquitto, in lock step with a simulation."""

import json
import tempfile
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue

from benchmarks.speed.live import broker_in, service_on
from streamproc.core.times import parse_instant
from tests.processes import Peer


@contextmanager
def live_preview(site):
    """A function that publishes the lidar's messages, and returns the result that they complete."""
    with tempfile.TemporaryDirectory() as name, broker_in(folder := Path(name, "run")) as (broker, stack):
        service_on(folder, site, broker, stack)
        peer, results = Peer(broker.port, topic="wind/+/L/results/preview"), SimpleQueue()
        peer.client.on_message = lambda _, __, message: results.put(message.payload)
        stack.callback(peer.stop)

        def exchange(messages, end):
            for topic, payload in messages:
                peer.client.publish(topic, payload, 1)
            while True:
                # If a simulation stalls, the service first says that the lidar is silent at this time.
                result = json.loads(payload := results.get(timeout=60))
                if parse_instant(result["time"]) == end and "low_coverage" not in result["flags"]:
                    return payload

        yield exchange
