"""Certificates for steering and the caches."""

import ssl
from contextlib import suppress
from pathlib import Path

from edgemarket.errors import InputError


def server_context(cert_file: Path, key_file: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert_file, key_file, password="")  # Or it would ask on the terminal.
    except ssl.SSLError:
        raise InputError(
            f"{cert_file} and {key_file} are not a certificate and its unencrypted key, in PEM."
        ) from None
    except OSError as error:
        raise InputError(f"{cert_file} or {key_file} cannot be read: {error.strerror}.") from None
    return context


def client_context(own_cert_file: Path | None) -> ssl.SSLContext:
    """It trusts this machine's authorities, and our own certificate chain."""
    context = ssl.create_default_context()
    if own_cert_file:
        context.load_verify_locations(own_cert_file)
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def is_valid_for(host: str, cert_file: Path, key_file: Path) -> bool:
    """By a handshake in memory."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = client_context(cert_file).wrap_bio(down, up, server_hostname=host)
    server = server_context(cert_file, key_file).wrap_bio(up, down, server_side=True)
    try:
        for side in (client, server, client):
            with suppress(ssl.SSLWantReadError):
                side.do_handshake()
    except ssl.SSLCertVerificationError:
        return False
    return True
