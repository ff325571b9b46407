from hypothesis import given
from hypothesis import strategies as st

from edgemarket.worlds.url_table import UrlTable


@given(st.lists(st.lists(st.integers(0, 30), max_size=20), max_size=12))
def test_a_number_has_one_meaning_in_an_epoch_and_the_least_recent_urls_make_way(epochs):
    table, met = UrlTable(8, ["a", "b"], {"/0": 1}), []
    for epoch in epochs:
        rows, table = table.rows(), UrlTable(8, ["a", "b"], {"/0": 1})
        table.restore(rows)
        table.make_room()
        met = met[-6:]
        assert sorted(filter(None, table.contents.ids)) == sorted(met)
        meanings = {}
        for url in (f"/{one}" for one in epoch):
            number = table.number(url, len(url))
            assert (number >= 0) == (url in met or len(met) < 8)
            if number >= 0:
                met = [one for one in met if one != url] + [url]
                assert meanings.setdefault(number, url) == table.contents.ids[number] == url
                assert table.contents.size_bytes[number] == len(url)
                assert url != "/0" or table.contents.provider[number] == 1
