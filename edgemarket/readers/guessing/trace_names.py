"""The columns of a trace that no listed name covers: its counts, times, hosts and lengths."""

import re

from edgemarket.readers.fields import Kind
from edgemarket.readers.guessing.contents import SIZE_WORDS, lengths
from edgemarket.readers.guessing.guess import Guess
from edgemarket.readers.guessing.times import infer_time
from edgemarket.readers.guessing.tracks import NO_CONTENT, is_track, suspect_places

_SURE_COUNTS = "count cnt requests reqs accesses repeats"
_LIKELY_COUNTS = "hits views plays downloads freq frequency weight n num occurrences"
_BESIDE_COUNTS = "op ops request req access hit number of total no nb"
_SERVER_NAME = re.compile(
    r"(www|cdn|static|img|images|media|video|api|m)\d*[.-].*|.*\.(example|test)(\.\w+)?"
)
_FEW_SERVERS = 3


def infer_trace(guess: Guess) -> None:
    if guess.roles.get("content", -1) < 0:
        return
    content = guess.fields[guess.roles["content"]]
    if content.words == ["id"] and "content" not in guess.mapped and is_track(content, guess):
        guess.refusal = (
            f"{NO_CONTENT} If {content} is the content, say so with --set trace.columns.content=id."
        )
    infer_time(guess)
    _infer_count(guess)
    _infer_host(guess)
    if guess.lacks("size_bytes", "size_mb"):
        # A request has a duration too, but only a video's is the same each time.
        guess.choose(
            "length_s",
            [one for one in lengths(guess) if one.follows(content) is not False][:1]
            * guess.lacks("length_s"),
        )
        guess.suspect("size_bytes", guess.named(SIZE_WORDS, Kind.NUMBER) * guess.lacks("length_s"))
    guess.suspect(
        "client",
        guess.named("user client subscriber viewer uid msisdn", unless="agent ua port time bytes country"),
    )
    if guess.lacks("lat", "lon", "x", "y", "x_m", "y_m", "point"):
        guess.suspect("station", guess.named("cell station enb enodeb gnb gnodeb eci cgi bts tower"))
        suspect_places(guess)


def _infer_count(guess: Guess) -> None:
    vocabulary = f"{_SURE_COUNTS} {_LIKELY_COUNTS} {_BESIDE_COUNTS} view play".split()
    named = guess.named(f"{_SURE_COUNTS} {_LIKELY_COUNTS}", Kind.NUMBER)
    options = [one for one in named if set(one.words) <= set(vocabulary) and one.largest > 1]
    # A video's views so far may stand in each of its rows.
    sure = [
        one
        for one in options
        if not (one.numbers % 1).any() and one.says(_SURE_COUNTS) and not one.says("view play")
    ]
    if len(sure) == 1 and guess.lacks("count"):
        guess.choose("count", sure)
    guess.suspect("count", options)


def _infer_host(guess: Guess) -> None:
    """In the Common Log Format `host` is the client, and in nginx it is the server."""
    for host in [one for one in guess.free(*Kind) if one.words in (["host"], ["hostname"], ["host", "name"])][
        :1
    ]:
        names = set(host.filled)
        are_domains = host.kind is Kind.WORD and all("." in name for name in names)
        is_server = are_domains and (
            len(names) <= min(_FEW_SERVERS, len(host.filled) / 2) or all(map(_SERVER_NAME.fullmatch, names))
        )
        if host.kind is not Kind.ADDRESS and (is_server or not guess.lacks("client")):
            guess.adopt("", {"server": host.place})
        elif guess.lacks("client"):
            guess.adopt("", {"client": host.place})
        else:
            guess.adopt("", {"address": host.place})
