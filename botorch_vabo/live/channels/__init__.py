"""The protocols, each behind `Link`. A client library is loaded only when it connects."""

import re
from urllib.parse import urlsplit

from botorch_vabo.live.channels._epics import EpicsLink
from botorch_vabo.live.channels._link import TIMEOUT, Channel, Link, Sample
from botorch_vabo.live.channels._modbus import ModbusLink
from botorch_vabo.live.channels._opcua import OpcUaLink, Security

_FORMS = '"opc.tcp://host:4840", "modbus://host:502" or "epics://"'


def link_to(url: str, security: Security | None = None) -> Link:
    if not isinstance(url, str):
        raise ValueError(f"`url` must be text such as {_FORMS}.")
    if re.search(r"(?i)@|[?#;].*(user|pass|pwd)", url):  # so no message may repeat it
        raise ValueError(
            "`url` must not hold a user or a password. Name the environment variables that do, "
            "under `security`."
        )
    try:
        parts = urlsplit(url.strip())
        _ = parts.port
    except ValueError as error:
        raise ValueError(f"`url` cannot be read: {error}.") from None
    if parts.scheme not in ("opc.tcp", "modbus", "epics"):
        raise ValueError(f"`url` must be one of {_FORMS}, got {url!r}.")
    if bool(parts.hostname) == (parts.scheme == "epics"):
        raise ValueError(
            f"`url` must be one of {_FORMS}, got {url!r}. EPICS finds its servers by "
            "EPICS_CA_ADDR_LIST and EPICS_PVA_ADDR_LIST; the others need a host."
        )
    if parts.scheme == "opc.tcp":
        return OpcUaLink(url.strip(), security)
    if security is not None:
        raise ValueError("Only OPC UA has `security`. Guard the others by their network.")
    return ModbusLink(parts) if parts.scheme == "modbus" else EpicsLink()
