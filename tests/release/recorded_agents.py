"""The gRPC calls between a coordinator and the agents of 319bd09, as they were really made.

agents-319bd09/ has a file for each case. `python -m tests.release.recorded_agents CHECKOUT CASE...` records the
named cases again, between today's coordinator and the `agent serve` of a checkout of that release. It is only for
a deliberate change to what the coordinator says, and keeps nothing unless today's agents decide the same.
"""

import base64
import json
import lzma
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager
from functools import cache, partial
from pathlib import Path
from unittest import mock

import grpc
from google.protobuf import descriptor_pb2, message_factory
from grpc_tools import protoc

import edgemarket
from edgemarket.coordinator.capabilities import declared
from edgemarket.runtime.host import LocalHosts
from edgemarket.wire.host_pb2 import OpenReply
from tests.helpers import COMMAND, background
from tests.release.decisions import check_arithmetic

RECORDINGS = Path(__file__).with_name("agents-319bd09")
_PROTOS = Path(__file__).with_name("provider-319bd09") / "protos"
_SERVICE = "edgemarket.wire.Host"

PARTIES = {
    "telco": ["operator/operator-2", "station/operator-2/*"],
    "studio": ["provider/provider-1"],
    "site": ["station/operator-1/s1"],  # Apart from its operator and its neighbours, as beside a real cache.
}
_PRIVATE = {"operators.operator-2.reserve_price": 0.05, "providers.provider-1.value_of_time": 1.5}
_PRIVATE_IN_TALKS = {"operators.operator-2.patience": 0.6}  # Coalitions are run on the scenario's own terms.
_TOWN = {
    "baselines": False,
    "placement.bound_iterations": 0,
    "stations": {"count": 4, "operators": 2, "cache_mb": 100},
    "operators.operator-2.strategy": "adaptive",
}
_GENERATED = {"contents.count": 20, "market": {"block_mb": 50, "replacement_fee": 0.5}}
CASES = {
    "market": _GENERATED
    | {
        "epochs": 3,
        "links": {"origin_ms": 3000, "hub_size": 2, "hub_mbps": 20, "peer_ms": 200},
        # So that agents are opened again from their snapshots.
        "faults.outages": [{"agent": "*/s2", "first_epoch": 1, "return_epoch": 2}],
    },
    "ascending": _GENERATED
    | {"epochs": 1, "model": "overlap", "market.auction": "ascending", "market.bid_levels": 5},
    "learning": {
        "epoch_s": 800,
        "stations.cache_mb": 6,
        "trace.file": str(Path(__file__).parent.parent / "formats/1-319bd09/requests.csv"),
    },
    "talks": _GENERATED | {"epochs": 1},
}
# The first has the calls of a coordinator that sold room, as the release's did, and is never recorded again.
CASES["priority"] = CASES["learning"]
_TABLES = ("placement", "changes", "trades", "ledger", "loads", "learning", "offers", "coalitions")


def decisions(case, addresses=None):
    """The tables of a run with the parties at these addresses, or else with today's, said to be as able, here."""
    scenario = _TOWN | CASES[case]
    study = edgemarket.negotiate if case == "talks" else partial(edgemarket.run, actors=1)
    if addresses:
        endpoints = {party: {"address": addresses[party], "agents": PARTIES[party]} for party in PARTIES}
        settings = {"endpoints": endpoints, "faults.deadline_s": 60}
        result = study(edgemarket.load_scenario(scenario, settings), runtime="grpc")
    else:
        private = _PRIVATE_IN_TALKS if case == "talks" else _PRIVATE
        with mock.patch.object(LocalHosts, "capabilities", {1: declared(OpenReply(learns=True))}):
            result = study(edgemarket.load_scenario(scenario, private), runtime="local")
    expected = "so all took turns" if case == "talks" else "cannot send changes"
    assert all(expected in one["cause"] for one in result.summary.get("incidents", []))
    return {name: result[name].to_csv(index=False) for name in _TABLES if name in result.tables}


@cache
def released_messages():
    """The release's message classes, which know no field that came later."""
    with tempfile.TemporaryDirectory() as folder:
        compiled = Path(folder, "contract")
        protoc.main(["protoc", f"-I{_PROTOS}", f"-o{compiled}", *map(str, _PROTOS.rglob("*.proto"))])
        files = descriptor_pb2.FileDescriptorSet.FromString(compiled.read_bytes()).file
    return {name.rpartition(".")[2]: kind for name, kind in message_factory.GetMessages(files).items()}


def parsed(kind, raw):
    message = released_messages()[kind].FromString(raw)
    message.DiscardUnknownFields()
    return message


def as_understood(kind, raw):
    """A request or a reply as the release reads it, as text.

    What may differ is left out: the names of the run, counts of traffic, the packing of mail into parcels, and
    what an agent keeps in a snapshot.
    """
    message = parsed(kind, raw)
    mail = [
        (parcel.destination, parsed("Envelope", sealed))
        for parcel in getattr(message, "parcels", ())
        for sealed in parcel.envelopes
    ]
    for name in {"run", "job", "messages", "bytes", "parcels"} & set(message.DESCRIPTOR.fields_by_name):
        message.ClearField(name)
    lines = [kind, str(message)]
    for host, envelope in sorted(mail, key=lambda one: (one[0], one[1].sender, one[1].sequence)):
        envelope.ClearField("run")
        envelope.ClearField("sequence")
        if envelope.HasField("snapshot"):
            envelope.snapshot.Clear()
        lines += [f"to host {host}:", str(envelope)]
    return "\n".join(lines)


def reply_for_run(raw, run):
    reply = parsed("StepReply", raw)
    for parcel in reply.parcels:
        for place, sealed in enumerate(parcel.envelopes):
            envelope = parsed("Envelope", sealed)
            envelope.run = run
            parcel.envelopes[place] = envelope.SerializeToString()
    return reply.SerializeToString()


@contextmanager
def host_server(answer):
    """Yields its address. `answer(method, request, context)` takes and returns bytes."""
    methods = {
        name: grpc.unary_unary_rpc_method_handler(partial(answer, name)) for name in ("Open", "Step", "Close")
    }
    server = grpc.server(ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler(_SERVICE, methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(None).wait()


@contextmanager
def agent_server(**options):
    """`agent serve`, with the parties' private settings. Yields `call(method, request)`, in bytes."""
    settings = "".join(f"{key} = {value}\n" for key, value in (_PRIVATE | _PRIVATE_IN_TALKS).items())
    Path("own.toml").write_text(f'agents = ["*"]\n{settings}')
    command = [*COMMAND, "agent", "serve", "--listen=127.0.0.1:0", "--config=own.toml", "--out=books"]
    with background(command, **options) as server:
        address = server.stdout.readline().split()[-1]
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            yield lambda method, request: channel.unary_unary(f"/{_SERVICE}/{method}")(request, timeout=400)


def read_recording(case):
    """Each party's calls as (method, request, reply), and the trades that `agent serve` kept for it."""
    recording = json.loads(lzma.decompress((RECORDINGS / f"{case}.json.xz").read_bytes()))
    for party in recording.values():
        party["calls"] = [(method, *map(base64.b16decode, both)) for method, *both in party["calls"]]
    return recording


def _record(checkout, case):
    recording = {party: {"calls": []} for party in PARTIES}

    def relay(party, call, method, request, context):
        reply = call(method, request)
        recording[party]["calls"].append(
            [method, *(base64.b16encode(raw).decode() for raw in (request, reply))]
        )
        return reply

    with ExitStack() as stack:
        folder, addresses = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        for party in PARTIES:
            (folder / party).mkdir()
            with chdir(folder / party):
                call = stack.enter_context(agent_server(env=os.environ | {"PYTHONPATH": str(checkout)}))
            addresses[party] = stack.enter_context(host_server(partial(relay, party, call)))
        if decisions(case, addresses) != decisions(case):
            sys.exit(f"In the case '{case}', the release's agents and today's lead to different decisions.")
        for party in PARTIES:
            recording[party]["books"] = {
                path.name: path.read_text() for path in folder.glob(f"{party}/books/*")
            }
    (RECORDINGS / f"{case}.json.xz").write_bytes(lzma.compress(json.dumps(recording).encode()))


if __name__ == "__main__":
    check_arithmetic()
    checkout = Path(sys.argv[1]).resolve()
    if not (
        checkout / "edgemarket/__main__.py"
    ).exists():  # Or today's agents would be served in their place.
        sys.exit(f"{checkout} is not a checkout of edgemarket.")
    for case in sys.argv[2:]:
        _record(checkout, case)
