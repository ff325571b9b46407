from hypothesis import given
from hypothesis import strategies as st

from edgemarket.live.urls import UrlTable


@given(st.lists(st.lists(st.integers(0, 30), max_size=20), max_size=12))
def test_a_number_has_one_meaning_in_an_epoch_and_the_least_recent_urls_make_way(epochs):
    table, met = UrlTable(8, ["a", "b"], {"/0": 1}), []
    for epoch in epochs:
        rows, table = table.rows(), UrlTable(8, ["a", "b"], {"/0": 1})
        table.restore(rows)
        table.make_room()
        met = met[-6:]
        assert sorted(filter(None, table.urls)) == sorted(met)
        meanings = {}
        for url in (f"/{one}" for one in epoch):
            number = table.number(url, len(url))
            assert (number >= 0) == (url in met or len(met) < 8)
            if number >= 0:
                met = [one for one in met if one != url] + [url]
                assert meanings.setdefault(number, url) == table.urls[number] == url
                assert table.size_bytes[number] == len(url)
                assert url != "/0" or table.provider[number] == 1


def test_a_table_that_grows_numbers_urls_as_they_come_and_keeps_their_providers():
    table, urls = UrlTable(0, ["a", "b"], {"/a/0": 1}, grows=True), [f"/{'ab'[n % 2]}/{n}" for n in range(40)]
    assert [table.number(url) for url in urls * 2] == [*range(40)] * 2
    assert (len(table), table.urls[:40], table.provider[:40].tolist()) == (40, urls, [1, 1] + [0, 1] * 19)
