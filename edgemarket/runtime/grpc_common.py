"""What both ends of a gRPC call agree on."""

import re
from pathlib import Path

from edgemarket.errors import InputError
from edgemarket.network import Server

CALL_BYTES = 512 * 2**20
OPTIONS = [
    ("grpc.max_send_message_length", CALL_BYTES),
    ("grpc.max_receive_message_length", CALL_BYTES),
    ("grpc.so_reuseport", 0),  # Or a second server could take a share of the first one's calls.
]
_SHORTEST_TOKEN = 16


def checked_address(address: str) -> str:
    """`HOST:PORT`, with localhost as a number so that no name server is asked."""
    server = Server.at_address(address)
    if server.host in ("unix", "vsock"):  # gRPC would take it for another kind of socket.
        raise InputError(f"'{address}' is not an address of the form HOST:PORT.")
    return server.address


def read_secret(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_token(path: Path | None) -> str | None:
    if path is None:
        return None
    token = read_secret(path).decode("utf-8-sig", errors="replace").strip()
    if len(token) < _SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{path}: a token is at least {_SHORTEST_TOKEN} ASCII characters with no spaces.")
    return token
