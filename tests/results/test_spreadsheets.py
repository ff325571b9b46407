from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from edgemarket.results import spreadsheets

ODD_NUMBERS = [
    0.0,
    -0.0,
    1.0,
    1e-4,
    9.99e-5,
    1e10,
    1e10 - 0.5,
    1e15,
    1e16,
    1e22,
    5e-324,
    np.nan,
    np.inf,
    -np.inf,
]


@pytest.mark.parametrize("columns", [slice(None), slice(1), slice(3, 4)])
@pytest.mark.parametrize("rows", [0, 1, 3000])
def test_the_bytes_are_those_that_pandas_writes(monkeypatch, rows, columns):
    monkeypatch.setattr(spreadsheets, "_BATCH_ROWS", 700)
    random = np.random.default_rng(rows)

    def some(*values):
        return random.choice(np.array(values, object), rows)

    table = pd.DataFrame(
        {
            "odd": random.choice(ODD_NUMBERS, rows),
            "any size": random.normal(size=rows) * 10.0 ** random.integers(-20, 20, rows),
            "whole": random.integers(-(2**62), 2**62, rows),
            'a,"name"': pd.Series(some("a", "é,b", 'say "so"', "two\nlines", "", " c", None), dtype="string"),
            "flag": random.random(rows) < 0.5,
            "mixed": some(1, 2.5, "x", None, [1, 2], True),
            "narrow": random.random(rows).astype(np.float32),
            "category": pd.Categorical(some("p", "q,r", None)),
        }
    ).iloc[:, columns]
    spreadsheets.write_csv(Path("ours.csv"), table)
    assert Path("ours.csv").read_bytes() == table.to_csv(index=False, lineterminator="\n").encode()


@pytest.mark.parametrize("dtype", ["string", object])
def test_a_formula_becomes_text_and_is_read_back_as_it_was(dtype):
    names = ["=1+1", "+a", "-5", "-a", "@b,c", "\tc", "\rd", "'e", "plain"]
    spreadsheets.write_csv(Path("ours.csv"), pd.DataFrame({"station": pd.Series(names, dtype=dtype)}))
    written = pd.read_csv("ours.csv", dtype=str)["station"]
    assert list(written) == [name if name in ("-5", "plain") else f"'{name}" for name in names]
    assert list(spreadsheets.read_csv(Path("ours.csv"))["station"]) == names
