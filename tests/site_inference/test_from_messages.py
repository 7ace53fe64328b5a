"""`init --from mqtt://…`."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml

from streamproc.core.errors import InputError
from streamproc.core.messages import Message
from streamproc.plan import load_plan
from streamproc.site import Site
from streamproc.site_inference import site_text
from streamproc.site_inference.from_messages import draft_from_messages
from streamproc.sources.payloads import Decoder
from streamproc.sources.payloads.sparkplug_schema import parse
from tests.processes import Mosquitto, Peer

T0 = 1_767_225_600


def as_json(**fields):
    return json.dumps(fields).encode()


def sparkplug(i):
    payload = type(parse(b""))(timestamp=1000 * (T0 + i), seq=i)
    for name, value in (("Grid/ActivePower", 900), ("Met/WindSpeed", 8)):
        payload.metrics.add(name=name.encode(), datatype=10, double_value=value)
    return [(f"spBv1.0/farm/N{'DATA' if i else 'BIRTH'}/T7", payload.SerializeToString())]


SENDERS = {
    "json": lambda i: [("wind/ridge/T7/data", as_json(time=T0 + i, power=900, wind_speed=8))],
    "nested, in W": lambda i: [("plant/T7/telemetry", as_json(ts=1000 * (T0 + i), d={"pwr": 9e5, "ws": 8}))],
    "no time": lambda i: [("plant/T7", as_json(power=900, wind_speed=8))],
    "values": lambda i: [("plant/T7/ActivePower", b"900"), ("plant/T7/wind_speed_avg", b"8")],
    "influx": lambda i: [
        ("all", f"wtg,unit={n} power={p},ws=8 {T0 + i}".encode()) for n, p in (("T7", 900), ("T8", 1))
    ],
    "telegraf": lambda i: [("T7", as_json(name="m", fields={"power": 900, "ws": 8}, timestamp=T0 + i))],
    "sparkplug": sparkplug,
}


@pytest.mark.parametrize("sender", SENDERS)
def test_the_drafted_site_decodes_the_messages_that_it_came_from(sender):
    messages = [Message(T0 + i + 0.02 * (i % 3), *sent) for i in range(10) for sent in SENDERS[sender](i)]
    site = Site.model_validate(yaml.safe_load(site_text(draft_from_messages(messages, "the broker", 10))))
    decoder = Decoder(site)
    (batch,) = (batch for batch in decoder.decode(messages) if batch.asset == "T7")
    assert (site.assets["T7"].kind, site.assets["T7"].rate, decoder.rejected) == ("turbine", 1, {})
    assert (np.nanmean(batch.columns["power"]), np.nanmean(batch.columns["wind_speed"])) == (900, 8)


def test_without_wind_data_the_error_says_what_came():
    messages = [Message(T0, "office/door", as_json(time=T0, open=1)), Message(T0, "junk", b"{\xff")]
    with pytest.raises(
        InputError, match=r"(?s)none of 2 messages.*junk: it is not JSON.*office/door: no heading"
    ):
        draft_from_messages(messages, "the broker", 10)


def test_listening_to_a_broker_finds_the_assets_under_a_topic(here, keep, tmp_path):
    broker = keep(Mosquitto(tmp_path).start())
    peer, done = keep(Peer(broker.port)), threading.Event()

    def send():
        for second in range(T0, T0 + 3000):
            block = as_json(time=second, rate=20, Ux=[7.0] * 20, Uy=[0.5] * 20, Uz=[0.1] * 20)
            peer.send(
                [(0, "wind/ridge/S1/data", block), (0, "other/T1", as_json(time=second, power=1, ws=2))]
            )
            if done.wait(0.02):
                return

    sender = threading.Thread(target=send)
    sender.start()
    try:
        url = broker.url.replace("//", "//me:hidden@")
        assert here.call("init", "--from", url, "--topic", "wind/#", "--seconds", 1).error is None
    finally:
        done.set()
        sender.join()
    assert "hidden" not in Path("site.yaml").read_text()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MQTT_PASSWORD", "hidden")
        site = load_plan("site.yaml").site
    assert (site.site, site.mqtt.url, site.mqtt.username) == ("ridge", broker.url, "me")
    assert {name: (a.kind, a.rate) for name, a in site.assets.items()} == {"S1": ("sonic", 20)}
