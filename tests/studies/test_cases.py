import pandas as pd
import pytest

from edgemarket.studies.cases import with_intervals


def test_intervals_are_students():
    rows = pd.DataFrame({"policy": list("aaabb"), "delay": [1, 2, 6, 3, None]})
    means = with_intervals(rows, ["policy"], ["delay"])
    assert means.loc[0, ["mean", "high"]].tolist() == pytest.approx([3, 3 + 4.302653 * (7 / 3) ** 0.5])
    # One replication was overloaded, so a mean of the rest would flatter it.
    assert pd.isna(means.loc[1, "mean"])
