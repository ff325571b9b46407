"""Servers' addresses, and whether something listens there."""

import ipaddress
import os
import re
import socket
from contextlib import suppress
from typing import NamedTuple

from edgemarket.errors import InputError

_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}
_HOST = r"\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_][A-Za-z0-9_.-]*"


class ServerAddress(NamedTuple):
    """Its parts are safe to write into a configuration."""

    scheme: str
    host: str  # In brackets, if it is an IPv6 address.
    port: int

    @classmethod
    def at_url(cls, url: str) -> "ServerAddress":
        found = re.fullmatch(rf"(?i)(https?)://({_HOST})(?::(\d{{1,5}}))?/?", url.strip(), re.ASCII)
        if not found or not 0 < int(found[3] or 1) < 2**16:
            raise InputError(f"'{url}' is not of the form http://HOST:PORT or https://HOST, with no path.")
        scheme = found[1].lower()
        return cls(scheme, found[2].lower(), int(found[3] or _usual_port(scheme)))

    @classmethod
    def at_address(cls, address: str) -> "ServerAddress":
        found = re.fullmatch(rf"({_HOST}):(\d{{1,5}})", address, re.ASCII)
        if not found or int(found[2]) >= 2**16:
            raise InputError(f"'{address}' is not an address of the form HOST:PORT.")
        return cls("http", "127.0.0.1" if found[1] == "localhost" else found[1], int(found[2]))

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def socket_address(self) -> tuple[str, int]:
        return self.host.strip("[]"), self.port

    @property
    def authority(self) -> str:
        """As in a Host header."""
        return self.host if self.port == _usual_port(self.scheme) else self.address

    @property
    def url(self) -> str:
        return f"{self.scheme}://{self.authority}"

    @property
    def is_everywhere(self) -> bool:
        return self.host in _LOOPBACK_OF

    @property
    def from_here(self) -> "ServerAddress":
        """How this machine reaches a server that listens so."""
        return self._replace(host=_LOOPBACK_OF.get(self.host, self.host))


def _usual_port(scheme: str) -> int:
    return 443 if scheme == "https" else 80


def ip_of(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """A client's address as sockets and proxies give it: perhaps with a port, or as IPv4 within IPv6."""
    with_port = re.fullmatch(r"\[(.*)\](?::\d+)?|([\d.]+):\d+", text := text.strip())
    try:
        ip = ipaddress.ip_address(with_port[1] or with_port[2] or "" if with_port else text)
    except ValueError:
        return None
    return ip.ipv4_mapped or ip if isinstance(ip, ipaddress.IPv6Address) else ip


def network_of(text: str) -> str:
    """An address or a network, in its usual spelling. It is safe to write into a configuration."""
    with suppress(ValueError):
        if "%" not in text:  # Any text may follow it, as an IPv6 address's scope.
            return str(ipaddress.ip_network(text.strip(), strict=False))
    raise InputError(f"'{text[:60]}' is not an address, or a network such as 192.0.2.0/24")


def is_loopback(address: str) -> bool:
    """Whether `HOST:PORT` stays on this machine. No name but localhost is looked up."""
    host = address.rpartition(":")[0].rpartition("//")[2].strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def listening_socket(wanted: ServerAddress) -> socket.socket:
    family = socket.AF_INET6 if wanted.host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server(wanted.socket_address, family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host is known"
        raise InputError(f"Cannot listen on {wanted.address}: {cause}.") from None


def probe_port(port: tuple[str, int]) -> OSError | None:
    """None if something there takes a connection within a second."""
    try:
        socket.create_connection(port, timeout=1).close()
    except OSError as error:
        return error
    return None
