"""A provider written from the .proto files and docs/reference/protocol.md alone. It needs grpcio and grpcio-tools.

python outside_provider.py HOST:PORT [TOKEN_FILE CERTIFICATE KEY]
"""

import hmac
import struct
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, message_factory
from grpc_tools import protoc

VALUE_OF_TIME = 1.5  # Ours alone: only bids leave this process.
PROTOCOL, COORDINATOR, FIRST_PROVIDER = 1, 9_000_000, 2_000_000


def load_messages():
    """Compile the contract. In another language, generate stubs in the usual way."""
    protos = Path(__file__).resolve().parent.parent / "protos"
    with tempfile.TemporaryDirectory() as folder:
        compiled = Path(folder, "contract")
        protoc.main(["protoc", f"-I{protos}", f"-o{compiled}", *map(str, protos.rglob("*.proto"))])
        files = descriptor_pb2.FileDescriptorSet.FromString(compiled.read_bytes()).file
    return {name.rpartition(".")[2]: kind for name, kind in message_factory.GetMessages(files).items()}


MESSAGE = load_messages()


def unpack(code, packed):
    return [value for (value,) in struct.iter_unpack(f"<{code}", packed)]


def pack(code, values):
    return struct.pack(f"<{len(values)}{code}", *values)


class Agent:
    """One run's agent, which writes only to the coordinator. A subclass has `answer`."""

    def __init__(self, opening):
        self.host, self.address = opening.host, opening.agents[0].address
        self.last_round = self.last_reply = None

    def step(self, request):
        if request.round != self.last_round:  # A repeated call gets the same reply.
            mail = [
                MESSAGE["Envelope"].FromString(raw) for parcel in request.parcels for raw in parcel.envelopes
            ]
            header = {
                "run": request.run,
                "round": request.round,
                "sender": self.address,
                "recipients": [COORDINATOR],
            }
            sealed = [
                MESSAGE["Envelope"](**header, sequence=number, **body).SerializeToString()
                for number, body in enumerate(
                    self.answer(sorted(mail, key=lambda one: (one.sender, one.sequence)))
                )
            ]
            parcel = {"origin": self.host, "destination": 0, "envelopes": sealed}
            self.last_round = request.round
            self.last_reply = MESSAGE["StepReply"](parcels=[parcel])
        return self.last_reply


class Bidder(Agent):
    catalogue = None

    def answer(self, mail):
        for envelope in mail:
            if envelope.HasField("catalogue"):
                self.catalogue = envelope.catalogue
            elif envelope.HasField("call_ribbons"):
                yield {"ribbon": {"contents": pack("i", self.ribbon(envelope.call_ribbons.per_byte))}}
            elif envelope.HasField("settle"):
                self.keep(envelope.settle.receipt)
        if offers := [envelope.offer for envelope in mail if envelope.HasField("offer")]:
            amounts = [
                VALUE_OF_TIME * saving_s for offer in offers for saving_s in unpack("d", offer.saving_s)
            ]
            lots = {
                field: b"".join(getattr(offer, field) for offer in offers) for field in ("station", "block")
            }
            yield {"bids": {**lots, "amount": pack("d", amounts)}}

    def keep(self, receipt):
        """A real provider would file these by job and epoch, since an epoch can be run twice."""
        for lease in receipt.leases[:1]:
            bought = f"{lease.ranges[0].content_id} at {lease.station_id} of {lease.operator_name}"
            print(f"Epoch {receipt.epoch}: {len(receipt.leases)} leases, such as {bought}", file=sys.stderr)

    def ribbon(self, per_byte):
        owner = unpack("i", self.catalogue.provider)
        size = unpack("q", self.catalogue.size_bytes)
        popularity = unpack("d", self.catalogue.popularity)
        mine = [
            content for content, provider in enumerate(owner) if FIRST_PROVIDER + provider == self.address
        ]
        return sorted(mine, key=lambda content: -popularity[content] / (size[content] if per_byte else 1))


def serve(address, token_file=None, certificate=None, key=None, agent_class=Bidder, **capabilities):
    if not key and not address.startswith("127."):
        sys.exit("Any address but loopback needs a token, a certificate and a key.")
    expected = token_file and f"Bearer {Path(token_file).read_text().strip()}"
    runs = {}

    def open_run(request, context):
        if request.protocol != PROTOCOL:
            context.abort(
                grpc.StatusCode.FAILED_PRECONDITION, f"this server speaks protocol version {PROTOCOL}"
            )
        runs[request.run] = agent_class(request)
        return MESSAGE["OpenReply"](protocol=PROTOCOL, **capabilities)

    def step(request, context):
        if request.run not in runs:
            context.abort(grpc.StatusCode.NOT_FOUND, "no such run is open here")
        return runs[request.run].step(request)

    def close_run(request, context):
        runs.pop(request.run, None)
        return MESSAGE["CloseReply"]()

    def method(name, handle):
        def guarded(request, context):
            given = dict(context.invocation_metadata()).get("authorization", "")
            if expected and not hmac.compare_digest(given.encode(), expected.encode()):
                context.abort(grpc.StatusCode.UNAUTHENTICATED, "the token is missing or wrong")
            return handle(request, context)

        reply = MESSAGE[f"{name}Reply"].SerializeToString
        return grpc.unary_unary_rpc_method_handler(guarded, MESSAGE[f"{name}Request"].FromString, reply)

    handlers = {
        "Open": open_run,
        "Step": step,
        "Close": close_run,
    }
    service = grpc.method_handlers_generic_handler(
        "edgemarket.wire.Host", {name: method(name, handle) for name, handle in handlers.items()}
    )
    options = [("grpc.max_receive_message_length", 512 * 2**20), ("grpc.so_reuseport", 0)]
    server = grpc.server(ThreadPoolExecutor(1), [service], options=options)
    if key:
        pair = (Path(key).read_bytes(), Path(certificate).read_bytes())
        port = server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
    else:
        port = server.add_insecure_port(address)
    server.start()
    print(f"Serving at {address.rpartition(':')[0]}:{port}", flush=True)
    server.wait_for_termination()


if __name__ == "__main__":
    serve(*sys.argv[1:])
