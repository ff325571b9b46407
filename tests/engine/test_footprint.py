import pytest

import edgemarket
from edgemarket.engine import deployment, footprint
from tests.helpers import SMALL, load, run

TERABYTES = {"stations": {"count": 300, "cache_mb": 1e6}, "contents": {"count": 200_000, "size_mb": 5}}


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({}, r"copies of contents in caches\. Lower stations\.cache_mb, or lower stations\.count\."),
        ({"links.peer_ms": 5}, r"leases\. .* or leave out links\.peer_ms, so that they can be bundled"),
        ({"epochs": 24}, "with a folder"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_any_host_starts(monkeypatch, settings, advice):
    monkeypatch.setattr(footprint, "spare_bytes", lambda: 2e9)
    monkeypatch.setattr(deployment, "_our_hosts", None)
    with pytest.raises(
        edgemarket.InputError, match=rf"needs at least [\d.]+ GB of memory, and 2\.0 GB are free.*{advice}"
    ):
        edgemarket.run(load(TERABYTES | settings))


def test_memory_gb_stands_in_for_what_is_free(monkeypatch):
    with pytest.raises(edgemarket.InputError, match="allowed by memory_gb"):
        run(SMALL | {"memory_gb": 1e-6})
    monkeypatch.setattr(footprint, "spare_bytes", lambda: 1)
    assert run(SMALL | {"memory_gb": 1}).summary["mean_delay_s"]
