"""OPC UA, through asyncua."""

import logging
import os
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.live.channels._link import TIMEOUT, Channel, Link, Sample, of_type

logger = logging.getLogger("botorch_vabo")
POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
FILES = ("certificate", "key", "server_certificate")
_TYPES = {
    "Boolean": "bool",
    "SByte": "int8",
    "Byte": "uint8",
    "Float": "float32",
    "Double": "float64",
    **{f"{sign}Int{n}": f"{sign}int{n}".lower() for sign in ("", "U") for n in (16, 32, 64)},
}


@dataclass(frozen=True, kw_only=True)
class Security:
    """Access to an OPC UA server. It holds no secret, only the names of environment variables.

    Every message is signed and encrypted, so all three files are needed.

    Args:
        certificate: The file of our own, as DER or PEM.
        key: The file of its private key.
        server_certificate: The file of the server's. No other server is accepted.
        policy: "Basic256Sha256", "Aes128Sha256RsaOaep" or "Aes256Sha256RsaPss".
        user: The name to log in with.
        password_env: The environment variable that holds the user's password.
        key_password_env: The one that holds the key's, if it has one.
    """

    certificate: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None
    server_certificate: str | os.PathLike[str] | None = None
    policy: str = POLICIES[0]
    user: str | None = None
    password_env: str | None = None
    key_password_env: str | None = None

    def __post_init__(self) -> None:
        _checks.known_names("policy", [self.policy], POLICIES)
        if bool(self.user) != bool(self.password_env):
            raise ValueError("`user` and `password_env` go together.")
        if self.user and not self.certificate:
            raise ValueError(
                "Without a `server_certificate`, the password would go to whoever answers. Give "
                "that, and our own `certificate` and `key`."
            )
        if not all(getattr(self, key) for key in FILES):
            raise ValueError(
                "Encryption needs all of `certificate`, `key` and `server_certificate`."
            )
        for key in FILES:
            if "-----BEGIN" in str(getattr(self, key)):
                raise ValueError(f"`{key}` is the name of a file, and not its content.")


def _secret(key: str, variable: str | None) -> str | None:
    """The variable is not named in the error, lest it be the password itself."""
    if variable and not os.environ.get(variable):
        raise ValueError(f"The environment variable that `{key}` names is not set.")
    return os.environ[variable] if variable else None


def _content(security: Security, key: str) -> bytes:
    """The file is not named in the error, lest its name be a secret in the wrong place."""
    try:
        return Path(getattr(security, key)).read_bytes()
    except OSError as error:
        raise ValueError(f"The file that `{key}` names cannot be read: {error.strerror}.") from None


class OpcUaLink(Link):
    def __init__(self, url: str, security: Security | None) -> None:
        self._url, self._security = url, security
        self._namespaces: list[str] | None = None
        self._client: Any = None
        self._files: list[bytes] = []
        self._types: dict[str, Any] = {}

    def connect(self) -> None:
        with needs_extra("opcua"):
            from asyncua import sync
        self._disconnect()
        # It logs each request, a password's included, and every hiccup with a traceback.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        loop = sync.ThreadLoop(timeout=5 * TIMEOUT)
        loop.daemon = True
        loop.start()
        self._client = sync.Client(self._url, TIMEOUT, loop, watchdog_intervall=5 * TIMEOUT)
        try:
            if self._security is not None:
                self._secure(self._security)
            with self._failing():
                self._client.connect()
                namespaces = self._client.get_namespace_array()
            known = self._namespaces = self._namespaces or namespaces
            if namespaces[: len(known)] != known:  # an address might now name another node
                raise ConnectionError("the server has renumbered its namespaces")
        except BaseException:
            self._disconnect()
            raise

    def _secure(self, security: Security) -> None:
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        client = self._client
        if security.user:
            client.set_user(security.user)
            client.set_password(_secret("password_env", security.password_env))
        # They may lie on a share that goes down with the link.
        own, key, server = self._files = self._files or [_content(security, k) for k in FILES]
        password = _secret("key_password_env", security.key_password_env)

        def given(content: bytes, password: str | None = None) -> Any:
            return uacrypto.CertProperties(
                content, "pem" if b"-----BEGIN" in content else "der", password
            )

        try:
            read = (
                x509.load_pem_x509_certificate
                if b"-----BEGIN" in own
                else x509.load_der_x509_certificate
            )
            names = read(own).extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            # A server refuses a client that calls itself otherwise than its certificate does.
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            policy = getattr(security_policies, f"SecurityPolicy{security.policy}")
            client.set_security(policy, given(own), given(key, password), None, given(server))
        except (x509.ExtensionNotFound, IndexError):
            raise ValueError("`certificate` lacks the application's URI among its names.") from None
        except (ValueError, TypeError) as error:
            raise ValueError(f"A certificate or the key cannot be read: {error}") from None

    def describe(self, address: str) -> Channel:
        from asyncua import ua
        from asyncua.ua.ua_binary import nodeid_to_binary

        try:
            node = self._client.get_node(address)
            nodeid_to_binary(node.nodeid)  # its numbers may be out of range
            if "nsu=" in address.partition(";")[0] or address.startswith("svr="):
                raise ValueError
        except (ua.UaError, ValueError, struct.error):
            raise ValueError('That is no node id, which looks like "ns=2;s=Valve".') from None
        with self._failing():
            kinds = (ua.AttributeIds.UserAccessLevel, ua.AttributeIds.Value)
            access, value = node.read_attributes(kinds)
            if not access.StatusCode.is_good():
                raise LookupError(f"The server has no such variable ({access.StatusCode.name}).")
            kind = node.read_data_type_as_variant_type()
            if kind.name not in _TYPES and value.Value is not None:  # an abstract one, as Number
                kind = value.Value.VariantType
            if kind.name not in _TYPES or (value.Value is not None and value.Value.is_array):
                raise LookupError(f"It holds no single number, but a {kind.name} or an array.")
            fields: dict[str, Any] = of_type(_TYPES[kind.name])
            with suppress(ua.UaStatusCodeError, AttributeError):
                usual = node.get_child("0:EURange").read_value()
                if usual.Low < usual.High:
                    fields |= {"low": max(usual.Low, fields.get("low", usual.Low))}
                    fields |= {"high": min(usual.High, fields.get("high", usual.High))}
            with suppress(ua.UaStatusCodeError, AttributeError):
                fields["unit"] = (
                    node.get_child("0:EngineeringUnits").read_value().DisplayName.Text or ""
                )
        self._types[address] = kind
        writable = bool(access.Value.Value & ua.AccessLevel.CurrentWrite.mask)
        return Channel(
            holds=kind.name, writable=writable, identity=node.nodeid.to_string(), **fields
        )

    def read(self, addresses: Sequence[str]) -> list[Sample]:
        if not addresses:
            return []
        with self._failing():
            return list(map(_sample, self._client.read_attributes(self._nodes(addresses))))

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        from asyncua import ua

        def typed(address: str, value: float) -> Any:
            # A controller refuses another type than its own, and a value with a timestamp.
            kind = self._types[address]
            plain = {"Boolean": bool, "Float": float, "Double": float}.get(kind.name, round)
            return ua.DataValue(ua.Variant(plain(value), kind))

        if not values:
            return {}
        with self._failing():
            data = [typed(*item) for item in values.items()]
            codes = self._client.write_values(self._nodes(list(values)), data, False)
        return {k: code.name for k, code in zip(values, codes, strict=True) if not code.is_good()}

    def close(self) -> None:
        self._namespaces, self._files = None, []
        self._disconnect()

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):  # the connection may be gone already
                client.disconnect()
            client.tloop.stop()

    def _nodes(self, addresses: Sequence[str]) -> list[Any]:
        return list(map(self._client.get_node, addresses))

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except LookupError as error:
            raise ValueError(str(error)) from None
        except Exception as error:  # noqa: BLE001 (a lost connection shows as many kinds)
            raise ConnectionError(str(error) or type(error).__name__) from None


def _sample(data: Any) -> Sample:
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return Sample(fault=f"its quality is {data.StatusCode.name}")
    if not isinstance(value := data.Value and data.Value.Value, int | float):
        return Sample(fault="it holds no number")
    return Sample(float(value), data.SourceTimestamp)
