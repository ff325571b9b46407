import pytest

from edgemarket.errors import InputError
from edgemarket.live.urls import provider_of
from edgemarket.system.network import ServerAddress


@pytest.mark.parametrize(
    ("given", "url", "address"),
    [
        ("HTTP://Origin.example/", "http://origin.example", "origin.example:80"),
        ("https://origin.example:443", "https://origin.example", "origin.example:443"),
        ("http://[::1]:8000", "http://[::1]:8000", "[::1]:8000"),
    ],
)
def test_a_server_has_one_spelling(given, url, address):
    assert (ServerAddress.at_url(given).url, ServerAddress.at_url(given).address) == (url, address)


@pytest.mark.parametrize(
    "url",
    [
        "origin",
        "ftp://a",
        "http://a/path",
        "http://a:0",
        "http://a:70000",
        "http://me@a",
        "http://a; b",
        "http://$a",
        "",
    ],
)
def test_nothing_but_a_server_is_taken_for_one(url):
    with pytest.raises(InputError, match="not of the form"):
        ServerAddress.at_url(url)


def test_a_url_is_the_providers_that_it_starts_with_or_else_anyones():
    providers = ["news", "my films", "music"]
    assert [provider_of(url, providers) for url in ("/music/1", "/my%20films/a/b?c", "/news/")] == [2, 1, 0]
    assert {provider_of(f"/{number}", providers) for number in range(30)} == {0, 1, 2}
