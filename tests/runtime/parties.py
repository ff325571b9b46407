"""A party's server in the test's own process, with faults, and a relay whose connections can go silent."""

import datetime
import ipaddress
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from edgemarket.runtime.grpc.server import _Service
from edgemarket.runtime.host import LocalHosts
from edgemarket.runtime.party import AuditLog, Party
from edgemarket.wire import host_pb2_grpc
from edgemarket.wire import messages_pb2 as pb


class Troubled(_Service):
    """`trouble` is shown each call's method and request, and may return a status to fail with."""

    def __init__(self, trouble, party, audit_log):
        super().__init__(party, audit_log)
        self._trouble = trouble

    def Open(self, request, context):
        self._fail("Open", request, context)
        return super().Open(request, context)

    def Step(self, request, context):
        self._fail("Step", request, context)
        return super().Step(request, context)

    def _fail(self, method, request, context):
        if status := self._trouble(method, request):
            context.abort(grpc.StatusCode[status], "a bad minute")


def keep_our_hosts_local(monkeypatch):
    """Under the grpc runtime, so that only the party's calls are real."""
    monkeypatch.setattr("edgemarket.engine.deployment._our_hosts", lambda *_: (LocalHosts(), 2))
    monkeypatch.setattr("edgemarket.engine.run._compile_kernels", lambda *_: None)


@contextmanager
def party_server(trouble=lambda method, request: None, party=None, audit_log=None, options=()):
    """With gRPC's default options, like a server that another party wrote."""
    server = grpc.server(ThreadPoolExecutor(4), options=options)
    host_pb2_grpc.add_HostServicer_to_server(
        Troubled(trouble, party or Party(["*"]), audit_log or AuditLog()), server
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(None).wait()


def bodies(request, kind):
    envelopes = [
        pb.Envelope.FromString(raw) for parcel in getattr(request, "parcels", ()) for raw in parcel.envelopes
    ]
    return [getattr(envelope, kind) for envelope in envelopes if envelope.HasField(kind)]


class Nat:
    """After `forget`, the connections so far carry nothing and stay open. New ones work."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._forgotten = [self._listener], set()

    def forget(self):
        self._forgotten.update(self._sockets)

    @contextmanager
    def relaying_to(self, address):
        threading.Thread(target=self._accept, args=[int(address.rpartition(":")[2])], daemon=True).start()
        try:
            yield
        finally:
            for one in self._sockets:
                with suppress(OSError), one:
                    one.shutdown(socket.SHUT_RDWR)

    def _accept(self, port):
        with suppress(OSError):
            while True:
                pair = [self._listener.accept()[0], socket.create_connection(("127.0.0.1", port))]
                self._sockets += pair
                for ends in (pair, pair[::-1]):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while chunk := source.recv(2**16):
                if source not in self._forgotten:
                    sink.sendall(chunk)


def write_certificate(address, hosts=("localhost",)):
    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    day = datetime.timedelta(days=1)
    names = x509.SubjectAlternativeName(
        [x509.IPAddress(ipaddress.ip_address(address)), *map(x509.DNSName, hosts)]
    )
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = draft.add_extension(names, critical=False).sign(key, hashes.SHA256())
    Path("cert").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    Path("key").write_bytes(
        key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
    )
