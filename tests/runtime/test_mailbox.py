import numpy as np
import pytest

from tests.helpers import MARKET, run, same_decisions


@pytest.mark.parametrize("seed", range(40))
def test_loss_delay_duplication_and_reordering_change_nothing(seed):
    settings = MARKET | {"seed": seed, "model": ["flow", "overlap", "queue", "cluster"][seed % 4]}
    chances = dict(
        zip(("loss", "delay", "duplication"), np.random.default_rng(seed).uniform(0.05, 0.5, 3), strict=True)
    )
    troubled = run(settings | {"faults": chances}, actors=2 + seed % 6)
    assert troubled.summary["resends"] > 0
    assert same_decisions(troubled, run(settings))
