"""From MQTT messages to batches."""

from streamproc.sources.payloads.decoder import Decoder
from streamproc.sources.payloads.message import MAX_PAYLOAD, Message

__all__ = ["MAX_PAYLOAD", "Decoder", "Message"]
