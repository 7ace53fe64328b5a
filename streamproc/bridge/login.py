"""A client for an OPC UA server, with the security that the site file asks for."""

import os
import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from streamproc.core.errors import InputError
from streamproc.site.opcua import OpcUaServer

_POLICIES = (  # the strongest first; the standard has withdrawn the older ones
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = {
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
_DAYS = 20 * 365  # nobody is there to renew it


async def new_client(server: OpcUaServer, folder: Path) -> Client:
    """One that is ready to connect. `InputError` if the server cannot give the security that is asked for."""
    client = Client(server.url, timeout=10)
    client.name = client.description = "streamproc"
    client.session_timeout = 300_000  # ms
    try:
        await greet(client)
        await client.open_secure_channel()
        endpoints = await client.get_endpoints()
        await client.close_secure_channel()
    finally:
        hang_up(client)
    mode = _MODES[server.security]
    offers = {end.SecurityPolicyUri: end for end in endpoints if end.SecurityMode == mode}
    policy = next((policy for policy in _POLICIES if policy.URI in offers), None)
    if not (offers if server.security == "none" else policy):
        offered = {(e.SecurityMode, (e.SecurityPolicyUri or "").rpartition("#")[2]) for e in endpoints}
        names = sorted(f"{key} ({name})" for key, x in _MODES.items() for its, name in offered if its == x)
        raise InputError(
            f"it does not offer security: {server.security} with a current policy, only {', '.join(names)}. "
            "Change the server's settings, or opcua.security"
        )
    if policy and server.security != "none":
        shown = _leading(offers[policy.URI].ServerCertificate or b"")
        await _check_server(server, shown, folder)
        certificate, key = own_certificate(server, folder)
        client.application_uri = _uri(await uacrypto.load_certificate(certificate))
        await client.set_security(policy, certificate, key, server_certificate=shown, mode=mode)
    return client


async def greet(client: Client) -> None:
    """Open a connection, as far as a secure channel needs it."""
    await client.connect_socket()
    # asyncua would wait for an answer even if the other end has already hung up.
    if not client.uaclient.protocol or client.uaclient.protocol.is_closed:
        raise ConnectionResetError("it has closed the connection")
    await client.send_hello()


def hang_up(client: Client) -> None:
    """End a connection, without waiting for the other end."""
    if link := client.uaclient.protocol:
        link.on_connection_lost = None  # or it would mark the next connection as lost
        if link.transport:
            link.transport.abort()
        client.disconnect_socket()


def own_certificate(server: OpcUaServer, folder: Path) -> tuple[Path, Path]:
    """The files of the bridge's certificate and key, which are made if the site file names none."""
    if server.certificate and server.key:
        return server.certificate, server.key
    certificate, key_file = folder / "certificate.der", folder / "key.pem"
    if not (certificate.exists() and key_file.exists()):
        key, host = cert_gen.generate_private_key(), socket.gethostname()
        names = [x509.UniformResourceIdentifier(f"urn:{host}:streamproc"), x509.DNSName(host)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        made = cert_gen.generate_self_signed_app_certificate(key, "streamproc", {}, names, uses, _DAYS)
        with os.fdopen(os.open(key_file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(cert_gen.dump_private_key_as_pem(key))
        certificate.write_bytes(made.public_bytes(Encoding.DER))
    return certificate, key_file


def explain(fault: BaseException, server: OpcUaServer, folder: Path) -> str:
    """The cause of a failed connection, and its mend."""
    code = type(fault).__name__
    if isinstance(fault, InputError):
        return str(fault)
    if re.search("UserAccessDenied|IdentityToken|UserSignature", code):
        return f"it refuses the login ({code}). Check opcua.username and password"
    if re.search("Certificate|SecurityChecksFailed", code):
        own = server.certificate or folder / "certificate.der"
        return f"it refuses the bridge's certificate ({code}). Add {own} to those that the server trusts"
    if isinstance(fault, TimeoutError):
        return "it does not answer. Check opcua.url, and that the server runs"
    if isinstance(fault, OSError):
        cause = os.strerror(fault.errno) if fault.errno and fault.errno > 0 else fault
        return f"it cannot be reached ({cause}). Check opcua.url, and that the server runs"
    return str(fault) or repr(fault)


async def _check_server(server: OpcUaServer, shown: bytes, folder: Path) -> None:
    name = re.sub(r"[^\w.-]", "_", urlsplit(server.url).netloc)
    known = server.server_certificate or folder / f"server-{name}.der"
    if not known.exists():
        known.write_bytes(shown)
    if (await uacrypto.load_certificate(known)).public_bytes(Encoding.DER) != shown:
        mend = "name the new one in opcua.server_certificate" if server.server_certificate else "delete that"
        raise InputError(f"it shows another certificate than {known}. If it was renewed, {mend}")


def _leading(chain: bytes) -> bytes:
    """A server may send its issuers after its own certificate, whose third and fourth byte are its length."""
    return chain[: 4 + int.from_bytes(chain[2:4])]


def _uri(certificate: x509.Certificate) -> str:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise InputError("opcua.certificate names no application URI, which OPC UA needs") from None
