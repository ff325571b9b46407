import pytest

from edgemarket import InputError
from edgemarket.readers.options import ContentOptions
from edgemarket.readers.workload import contents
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


def read(text, **options):
    return contents.read_contents(saved(text), ContentOptions(**options))[0]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("size", ("1500 mb", "30000KB")),
        ("size", ("1,5 Go", "30")),
        ("size_gb", ("1.5", "30 Megabytes")),
        ("size_mb", ("1464843.75 KiB", "30M")),
        ("duration", ("3:20:00", "4:00")),
        ("duration", ("3h 20m", "PT4M")),
        ("length_s", ("200 min", "240")),
    ],
)
def test_units_in_cells(header, cells):
    catalogue = read(f"id\t{header}\tviews\na\t{cells[0]}\t1.5M\nb\t{cells[1]}\t500k\n")
    assert catalogue.size_bytes.tolist() == [1_500_000_000, 30_000_000]
    assert catalogue.popularity.tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    ("cell", "cause"), [("5 km", "is not a number"), ("1,500 MB", "set contents.decimal")]
)
def test_a_cell_with_another_unit_or_a_doubtful_mark_is_refused(cell, cause):
    with pytest.raises(InputError, match=cause):
        read(f"id;size\na;{cell}\n")


@pytest.mark.parametrize(
    ("day", "rows", "options"),
    [
        ("trending_date", "a,17.30.11,10 b,17.30.11,5 a,17.01.12,30 b,17.01.12,10", {}),
        ("date", "a,2024-05-22,30 a,2024-05-20,5 b,2024-05-20,10 a,2024-05-21,20", {}),
        ("day", "a,1,20 b,1,4 a,2,10 b,2,6", {}),
        ("Seen on", "a,2024-05-20,20 b,2024-05-20,4 a,2024-05-21,10 b,2024-05-21,6", {}),
        ("day", "a,1,10 b,1,4 a,2,20 b,2,6", {"repeats": "sum"}),
        ("country", "a,FR,30 b,FR,4 a,DE,10 b,DE,10", {"repeats": "largest"}),
    ],
)
def test_a_catalogue_with_a_row_for_each_day(day, rows, options):
    catalogue = read("\n".join([f"video_id,{day},views", *rows.split()]), **options)
    assert (catalogue.ids, catalogue.popularity.tolist()) == (["a", "b"], [0.75, 0.25])


def test_an_id_that_repeats_for_no_reason_is_refused():
    with pytest.raises(
        InputError, match=r"line 4: duplicate id 'a', first on line 2\n.*contents.repeats=sum"
    ):
        read("id,date,views\na,2024-05-20,1\nb,2024-05-20,1\na,2024-05-20,2\n")
