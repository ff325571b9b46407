import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from edgemarket.live.sidecar.access_log import LogTail

LOG = Path("access.log")


@given(
    st.lists(st.sampled_from(["write", "write", "half", "read", "rotate", "reopen", "truncate"]), max_size=40)
)
def test_every_whole_line_is_read_once(moves):
    with tempfile.TemporaryDirectory() as folder:
        path, read, written, rest = Path(folder, "log"), [], [], b""
        file, tail = path.open("ab", buffering=0), LogTail(path)
        for turn, move in enumerate([*moves, "write", "read"]):
            if move in ("write", "half"):
                written.append(b"line %d" % turn)
                line = written[-1] + b"\n"
                cut = 3 if move == "half" else len(line)
                file.write(rest + line[:cut])
                rest = line[cut:]
            elif move == "read":
                read += tail.lines()
            elif move == "rotate" and path.exists():
                read += tail.lines()  # It looks far more often than any log is rotated.
                path.rename(path.with_name(f"log.{turn}"))
            elif move == "reopen" and not rest:
                file.close()
                file = path.open("ab", buffering=0)
            elif move == "truncate" and not rest:
                read += tail.lines()
                file.truncate(0)
                read += tail.lines()
        file.close()
        tail.close()
    assert read == written


def test_it_goes_on_from_a_position_or_else_from_the_end():
    LOG.write_text("old\n")
    with closing(LogTail(LOG)) as first:
        LOG.write_text("old\nnew\nnewer")
        assert first.lines() == [b"new"]
    LOG.write_text("old\nnew\nnewer\n")
    with closing(LogTail(LOG, first.position)) as second:
        assert second.lines() == [b"newer"]


def test_a_log_that_is_not_yet_there_is_read_whole_and_an_endless_line_is_passed():
    with closing(LogTail(LOG)) as tail:
        assert tail.lines() == []
        LOG.write_bytes(b"first\n" + bytes(3_000_000) + b"\nlast\n")
        lines = [line for _ in range(20) for line in tail.lines()]
    assert (lines[0], lines[-1]) == (b"first", b"last")
