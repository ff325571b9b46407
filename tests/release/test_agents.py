"""Either side of the wire may be upgraded before the other."""

import difflib
import io
from contextlib import ExitStack
from pathlib import Path

import grpc
import pandas as pd
import pytest

from edgemarket.wire import host_pb2, messages_pb2
from tests.release.decisions import check_arithmetic
from tests.release.recorded_agents import (
    CASES,
    agent_server,
    as_understood,
    decisions,
    host_server,
    parsed,
    read_recording,
    reply_for_run,
)


class RecordedParty:
    """Gives the release's replies, for as long as it is asked what the release was asked."""

    def __init__(self, calls):
        self.calls = [call for call in calls if call[0] != "Close"]  # That one need never come.

    def __call__(self, method, request, context):
        if method == "Close":
            return b""
        expected, recorded, reply = self.calls[0] if self.calls else ("Close", b"", b"")
        if changes := differences(
            as_understood(f"{expected}Request", recorded), as_understood(f"{method}Request", request)
        ):
            # This status stops the run at once, with these words.
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, f"the request has changed: {changes}")
        del self.calls[0]
        return reply_for_run(reply, parsed("StepRequest", request).run) if method == "Step" else reply


def differences(recorded, today):
    lines = difflib.unified_diff(recorded.splitlines(), today.splitlines(), "recorded", "today", lineterm="")
    return "\n".join(line[:150] for line in lines)[:1500]


@pytest.mark.processes
@pytest.mark.parametrize("case", [case for case in CASES if case != "learning"])
def test_the_releases_agents_decide_with_todays_coordinator_as_todays_do(case):
    check_arithmetic()
    parties = {name: RecordedParty(party["calls"]) for name, party in read_recording(case).items()}
    with ExitStack() as stack:
        mixed = decisions(
            case, {name: stack.enter_context(host_server(one)) for name, one in parties.items()}
        )
    assert not any(party.calls for party in parties.values())
    assert mixed == decisions(case)
    assert "operator-2" in mixed["offers" if case == "talks" else "trades"]


@pytest.mark.processes
def test_todays_agents_answer_the_releases_coordinator_as_its_own_did():
    check_arithmetic()
    with agent_server() as call:
        for case in [case for case in CASES if case != "priority"]:
            for name, party in read_recording(case).items():
                for number, (method, request, reply) in enumerate(party["calls"]):
                    both = (as_understood(f"{method}Reply", raw) for raw in (reply, call(method, request)))
                    changes = differences(*both)
                    assert not changes, f"{case}, call {number} of {name}:\n{changes}"
                for file, text in party["books"].items():
                    kept = pd.read_csv(io.StringIO(text))
                    assert pd.read_csv(Path("books", file))[list(kept)].equals(kept)


def test_a_new_field_is_no_difference_but_a_changed_value_or_a_new_kind_of_message_is():
    def request(more=b"", **body):
        envelope = messages_pb2.Envelope(sender=1, **body).SerializeToString() + more
        step = host_pb2.StepRequest(round=1, parcels=[{"envelopes": [envelope]}])
        return as_understood("StepRequest", step.SerializeToString() + more)

    field_2000, offer = b"\x80\x7d\x01", {"reserve_price": 1}
    assert not differences(request(offer=offer), request(field_2000, offer=offer))
    assert "reserve_price" in differences(request(offer=offer), request(offer={"reserve_price": 1 + 1e-15}))
    assert "offer" in differences(request(offer=offer), request(field_2000))
