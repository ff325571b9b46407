import pytest

from edgemarket.readers import contents
from edgemarket.readers.options import ContentOptions
from tests.helpers import saved


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("size_mb", (2, 30)),
        ("Size (GB)", (0.002, 0.03)),
        ("bytes", (2_000_000, 30_000_000)),
        ("length_s", (16, 240)),
    ],
)
def test_sizes_in_any_unit(header, cells):
    text = f"video_id;category;{header};views\na; UNA ;{cells[0]};1.500.000\nb;Music;{cells[1]};500.000\n".replace(
        "0.0", "0,0"
    )
    catalogue, _ = contents.read_contents(saved(text.replace("500,000", "500.000")), ContentOptions())
    assert catalogue.size_bytes.tolist() == [2_000_000, 30_000_000]
    assert catalogue.popularity.tolist() == [
        0.75,
        0.25,
    ]
    assert catalogue.providers == ["Music", "UNA"]
