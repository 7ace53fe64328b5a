"""The peers behind MQTT at QoS 1: one that does nothing, and the hand-written script.

    python subscriber.py bare|script PORT MESSAGES

It prints "ready", and after that many messages its CPU seconds.
"""

import json
import sys
import time

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from sliding import Deques

role, port, left = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
windows = Deques()


def take(client: Client, _: object, message: MQTTMessage) -> None:
    global left
    if role == "script":
        record, key = json.loads(message.payload), message.topic.split("/")[2]
        if "rate" in record:
            for i, value in enumerate(record["wind_speed_80"]):
                windows.add(key, record["time"] + i / record["rate"], value)
        else:
            windows.add(key, record["time"], record["wind_speed_80"])
    left -= 1
    if not left:
        client.disconnect()


client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
client.on_message, client.on_subscribe = take, lambda *_: print("ready", flush=True)
client.connect("127.0.0.1", port)
client.subscribe("wind/+/+/data", 1)
began = time.process_time()
client.loop_forever()
print(time.process_time() - began)
