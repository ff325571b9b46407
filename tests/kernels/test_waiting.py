import ciw
import numpy as np
import pytest

from edgemarket.kernels.delay import waiting


@pytest.mark.parametrize(
    ("ours", "node"),
    [(waiting.first_come_first_served, ciw.Node), (waiting.processor_sharing, ciw.PSNode)],
)
def test_one_station_agrees_with_ciw(ours, node):
    random = np.random.default_rng(0)
    gaps = random.exponential(1, 500)
    service = random.lognormal(-0.8, 1, 500)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), 1e9])],
        service_distributions=[ciw.dists.Sequential(service.tolist())],
        number_of_servers=[1 if node is ciw.Node else float("inf")],
    )
    theirs = ciw.Simulation(network, node_class=node)
    theirs.simulate_until_max_time(1e6)
    records = sorted(theirs.get_all_records(), key=lambda record: record.arrival_date)
    assert ours(gaps.cumsum(), service) == pytest.approx(
        [record.exit_date - record.arrival_date for record in records]
    )
