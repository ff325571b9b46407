"""Which fields of a catalogue are its ids, sizes, lengths and views."""

from edgemarket.readers.fields import Field, Kind
from edgemarket.readers.guessing.guess import Guess

SIZE_WORDS = "size filesize bytes kb mb gb kib mib gib"
_SIZE_ROLES = {"bytes": "size_bytes", "kb": "size_kb", "mb": "size_mb", "gb": "size_gb"}
_OF_VIEWERS = (
    "play played playback watch watched view viewed viewing stay session request response upstream download"
)


def guess_contents(guess: Guess) -> None:
    """Sizes, lengths and views all look alike, so a catalogue is never read by a guess."""
    if guess.lacks("id"):
        options = [one for one in guess.free(Kind.WORD, Kind.URL, Kind.NUMBER) if one.distinct_share == 1]
        guess.choose("id", options[:1])
        guess.doubts["id"] = "nothing tells a size from a length or a count of views"


def infer_contents(guess: Guess) -> None:
    if guess.lacks(*_SIZE_ROLES.values(), "size", "length_s"):
        sizes = guess.named(SIZE_WORDS, Kind.NUMBER)
        if len(sizes) == 1 and sizes[0].says("size filesize") and sizes[0].words[-1] in _SIZE_ROLES:
            guess.choose(_SIZE_ROLES[sizes[0].words[-1]], sizes)
        else:
            guess.choose("length_s", lengths(guess)[:1])
            guess.suspect("size", sizes)
    guess.suspect(
        "views", guess.named("views viewcount plays hits requests downloads popularity", Kind.NUMBER)
    )
    guess.suspect("provider", guess.named("provider publisher studio", Kind.WORD))
    guess.suspect("bitrate_mbps", guess.named("bitrate") if "length_s" in guess.roles else [])


def lengths(guess: Guess) -> list[Field]:
    """The fields that are named as a content's length, and not as how long somebody watched or waited."""
    named = guess.named(
        "duration dur length len runtime duree dauer", Kind.NUMBER, Kind.CLOCK, Kind.WORD, unless=_OF_VIEWERS
    )
    of_text = "title name description text url path key bytes header"
    return [one for one in named if not one.says(of_text) and any(map(str.isdigit, "".join(one.filled[:20])))]
