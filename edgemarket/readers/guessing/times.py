"""A column of times under a name that is not listed."""

from edgemarket.readers.fields import Kind
from edgemarket.readers.guessing.guess import Guess

TIME_ROLES = ("time", "time_ms", "time_us", "date")
_WORDS = "time timestamp ts datetime date stamp when at start epoch zeit heure"
_OF_OTHER_TIMES = (
    "response taken elapsed latency duration play watch stay upstream wait processing upload uploaded publish "
    "published release modified updated expires expiry birth end zone"
)


def infer_time(guess: Guess) -> None:
    if not guess.lacks(*TIME_ROLES):
        return
    named = guess.named(_WORDS, Kind.DATE, Kind.NUMBER, unless=_OF_OTHER_TIMES)
    sure = [one for one in named if one.is_moment or (one.is_ordered and len(set(one.filled)) > 2)]
    if len(sure) == 1:
        unit = sure[0].words[-1] if sure[0].kind is Kind.NUMBER else ""
        guess.choose(f"time_{unit}" if unit in ("ms", "us") else "time", sure)
    else:
        moments = [one for one in guess.free(Kind.DATE, Kind.NUMBER) if one.is_moment]
        guess.suspect("time", list(dict.fromkeys([*sure, *moments, *named])))
