"""The site file's settings for the service: broker, HTTP and storage."""

import logging
import re
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, WithJsonSchema, model_validator

from streamproc.site.fields import Duration, Model, PositiveDuration, RelativePath, SettingError


def split_address(address: str) -> tuple[str, int]:
    """Host and port of `host:port`. Without a host it is loopback."""
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'"{address}" is not an address. Write it like 127.0.0.1:9470.')
    return host.strip("[]") or "127.0.0.1", int(port)


def _address(address: str) -> str:
    split_address(address)
    return address


def _broker_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = (
            (parts.scheme in ("ws", "wss") or (parts.scheme in ("mqtt", "mqtts") and len(parts.path) < 2))
            and parts.hostname
            and parts.port != 0
        )
    except ValueError:
        valid = False
    if not valid:  # the message must not repeat the URL, which may hold a password
        raise ValueError(
            "this is not a broker's URL. Write it like mqtt://127.0.0.1:1883, mqtts://broker or wss://broker/mqtt."
        )
    return url


def _apprise_url(url: SecretStr) -> SecretStr:
    import apprise  # only sites that notify need its memory

    for name in "apprise", "urllib3":  # their lines can hold a URL
        logging.getLogger(name).propagate = False
    if not apprise.Apprise.instantiate(url.get_secret_value()):
        raise ValueError("Apprise knows no such URL. Write it like json://127.0.0.1:8000/hook.")
    return url


def _host_id(name: str) -> str:
    if not re.fullmatch(r"[^/+#\0]{1,200}", name):
        raise ValueError("write it as the nodes have it, without /, + or #.")
    return name


def _text(secret: object) -> object:
    if isinstance(secret, int | float):
        raise ValueError("put it in quotes, so that it is not read as a number.")
    return secret


def _size(size: object) -> int:
    match = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)(i?)b?", str(size).strip().lower())
    if not match:
        raise ValueError(f'"{size}" is not a size. Write it like 500MB or 2GB.')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def _readable(path: Path) -> Path:
    try:
        path.open("rb").close()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}. Check the path and its rights.") from None
    return path


def reveal(secret: SecretStr | None, file: Path | None) -> str | None:
    """A secret, from the site file or from a file of its own."""
    if file:
        return file.read_text(encoding="utf-8-sig", errors="replace").strip("\r\n")
    return None if secret is None else secret.get_secret_value()


Address = Annotated[str, AfterValidator(_address)]
Size = Annotated[
    int, BeforeValidator(_size), Field(ge=1_000_000), WithJsonSchema({"type": ["integer", "string"]})
]
Secret = Annotated[SecretStr, BeforeValidator(_text)]
File = Annotated[RelativePath, AfterValidator(_readable)]


class Tls(Model):
    """Certificates in PEM form."""

    ca: File | None = None
    """The authority that signed the broker's certificate. By default, those of the system."""
    certificate: File | None = None
    """This client's certificate."""
    key: File | None = None
    """Its private key, without a passphrase, unless it is in the same file."""


class Mqtt(Model):
    """The broker."""

    url: Annotated[str, AfterValidator(_broker_url)] | None = Field(default=None, repr=False)
    """mqtt://host:port, mqtts://, ws:// or wss://. Left out, the service starts a broker of its own."""
    listen: Address = "127.0.0.1:1883"
    """Where that embedded broker listens."""
    username: str | None = None
    """To log in with. The embedded broker then lets nobody else in."""
    password: Secret | None = None
    """Best given as ${NAME}, from the environment."""
    password_file: File | None = None
    """A file that holds the password."""
    tls: Tls | None = None
    """Certificates for an mqtts:// or wss:// URL."""
    client_id: str | None = None
    """Names the service's session; its second connection adds -out. By default, one for each state_dir."""

    def secret(self) -> str | None:
        """The password, from wherever it was given."""
        return reveal(self.password, self.password_file)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tls and not (self.url or "").lower().startswith(("mqtts:", "wss:")):
            raise SettingError("would not be used. Begin the url with mqtts:// or wss://.", "tls")
        if self.tls and self.tls.key and not self.tls.certificate:
            raise SettingError("needs its certificate. Add it.", "tls", "key")
        if self.password and self.password_file:
            raise SettingError("give password or password_file, not both.", "password_file")
        if (self.password or self.password_file) and not (self.username or urlsplit(self.url or "").username):
            raise SettingError("a password needs a username. Add it.")
        if self.username and not self.url and not self.secret():
            raise SettingError("the embedded broker needs a password with it. Add one.", "username")
        if self.url and "listen" in self.model_fields_set:
            raise SettingError("is for the embedded broker. Remove it, or remove url.", "listen")
        return self


class SparkplugHost(Model):
    """What the service does as a host of Sparkplug nodes."""

    host_id: Annotated[str, AfterValidator(_host_id)] | None = None
    """To publish its STATE under. Nodes with this primary host keep their data while it is away."""
    rebirth: bool = False
    """Whether it may ask the node for a new birth. This is the only command that it ever sends."""
    reorder_timeout: Duration = 2.0
    """How long it waits for a message that its successors have overtaken."""
    fixed_aliases: bool = False
    """Whether the nodes are known never to change their aliases, so that these hold without a new birth."""


class Http(Model):
    """The server for metrics, health, the API and the page."""

    listen: Address = "127.0.0.1:9470"
    """Where it listens."""
    token: Secret | None = None
    """Required for all but /healthz and /readyz: as a bearer token, or as the password in a browser."""
    token_file: File | None = None
    """A file that holds the token."""
    operator_token: Secret | None = None
    """The bearer token with which notes are written. Left out, the API is read-only."""
    operator_token_file: File | None = None
    """A file that holds that token."""

    def secret(self) -> str | None:
        """The token, from wherever it was given."""
        return reveal(self.token, self.token_file)

    def operator_secret(self) -> str | None:
        """The operator's token, from wherever it was given."""
        return reveal(self.operator_token, self.operator_token_file)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "" in (self.secret(), self.operator_secret()):
            raise SettingError("the token is empty. Give one, or remove the setting.")
        if self.secret() and self.secret() == self.operator_secret():
            raise SettingError("every reader could write with it. Choose another.", "operator_token")
        return self


class Receiver(Model):
    """Where notifications go, and which."""

    url: Annotated[Secret, AfterValidator(_apprise_url)]
    """Any URL of Apprise, like json://host/hook or mailto://…. Give a secret in it as ${NAME}."""
    kinds: tuple[str, ...] | None = None
    """The kinds of event. By default, all."""
    min_energy: Annotated[float, Field(ge=0)] = 0.0
    """The kWh that an event must have cost before it is told. One whose cost is unknown is told at once."""


class Retention(Model):
    """How much of the journal is kept."""

    age: PositiveDuration = 7 * 86_400.0
    """Older messages are deleted."""
    size: Size = 2_000_000_000
    """The oldest messages are deleted to keep the store under this, like 500MB or 2GB."""


class History(Model):
    """How long results and events are kept, counted back from the newest result."""

    recent: PositiveDuration = 86_400.0
    """Every result is kept for at least this long, and at most a day longer."""
    age: PositiveDuration = 400 * 86_400.0
    """After that, one result for each window length is kept until it is this old."""
    size: Size = 10_000_000_000
    """To stay under this, recent results are thinned early, and then the oldest days are deleted."""
