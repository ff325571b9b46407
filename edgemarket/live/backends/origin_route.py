"""Where an origin is now, and by what name to check its certificate. nginx would find out only as it starts."""

import re
import socket
import ssl
from typing import Any, NamedTuple

from edgemarket.system.network import ServerAddress, ip_of

_HANDSHAKE_S = 3


class OriginRoute(NamedTuple):
    addresses: list[str]  # Each is HOST:PORT.
    tls_name: str
    sends_name: bool  # As SNI.
    trouble: str = ""  # Why the rest is only a guess.


def route_to(url: str, origin_name: str | None) -> OriginRoute:
    origin = ServerAddress.at_url(url)
    route = OriginRoute([origin.address], origin_name or origin.host, sends_name=True)
    try:
        if not ip_of(origin.host):
            return route._replace(addresses=_addresses(origin))
        if origin.scheme == "https" and not origin_name:
            return route._replace(tls_name=_certified_name(origin), sends_name=False)
    except (OSError, UnicodeError) as error:
        advice = ". If its certificate is for a name, give that as origin_name" * isinstance(
            error, ssl.SSLError
        )
        return route._replace(trouble=f"{origin.url} cannot be reached: {str(error).rstrip('.')}{advice}.")
    return route


def _addresses(origin: ServerAddress) -> list[str]:
    found = socket.getaddrinfo(*origin.socket_address, type=socket.SOCK_STREAM, flags=socket.AI_ADDRCONFIG)
    hosts = {str(address[0]) for *_, address in found}
    return sorted(f"[{host}]:{origin.port}" if ":" in host else f"{host}:{origin.port}" for host in hosts)


def _certified_name(origin: ServerAddress) -> str:
    """nginx can check only a name. So the address is checked here, and nginx gets a name from that certificate."""
    context, (host, _) = ssl.create_default_context(), origin.socket_address
    with (
        socket.create_connection(origin.socket_address, _HANDSHAKE_S) as plain,
        context.wrap_socket(plain, server_hostname=host) as secure,
    ):
        certificate: Any = secure.getpeercert()
    names = [name for kind, name in certificate["subjectAltName"] if kind == "DNS"]
    names = names or [name for part in certificate["subject"] for kind, name in part if kind == "commonName"]
    for name in map(str, names):
        if re.fullmatch(r"[\w*][\w. -]*", name, re.ASCII):
            return name.replace("*", "any")
    raise OSError("its certificate has no DNS name and no common name, and nginx needs one")
