"""The manual: that its commands run and print what it shows, and that it builds as a site."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import edgemarket
from tests.helpers import ROOT, check_flags, in_campaign

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
NUMBER = r"\d[\d,.]*"


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def lines_not_printed(shown, output, numbers_vary=False):
    """The shown lines must come in the same order. Spacing is free, and … stands for anything."""
    printed = (" ".join(line.split()) for line in output.splitlines())
    missing = []
    for line in filter(None, (" ".join(line.split()) for line in shown.splitlines())):
        parts = re.split(NUMBER, line) if numbers_vary else [line]
        pattern = NUMBER.join(map(re.escape, parts)).replace("…", ".*")
        if not any(re.fullmatch(pattern, one) for one in printed):
            missing.append(line)
    return missing


def output_of(command):
    """Whatever the command leaves running in the background is ended."""
    with Path("output.txt").open("w") as output:
        process = subprocess.Popen(
            command, env=os.environ | {"PATH": PATH}, stdout=output, start_new_session=True
        )
        try:
            code = process.wait(timeout=600)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
    assert code == 0, Path("output.txt").read_text()
    return Path("output.txt").read_text()


def check_output(text):
    output = "".join(
        output_of([*program, script])
        for program, language in ((["sh", "-ec"], "sh"), ([sys.executable, "-c"], "python"))
        if (script := "\n".join(blocks(text, language)))
    )
    assert not lines_not_printed("".join(blocks(text, "text")), output), output
    assert not lines_not_printed("".join(blocks(text, "text timed")), output, numbers_vary=True), output


@pytest.mark.processes
@pytest.mark.parametrize("page", [page for page in PAGES if page not in TUTORIALS], ids=name_of)
def test_a_page_runs(page):
    """`console` blocks need other machines or data, so only their flags are checked."""
    shutil.copytree(ROOT / "examples", "examples")
    text = page.read_text()
    check_output(text)
    for block in blocks(text, "toml"):
        Path("block.toml").write_text(block)
        edgemarket.load_scenario("block.toml")
    for line in "".join(blocks(text, "console")).replace("\\\n", "").splitlines():
        if line.startswith("edgemarket"):
            check_flags(shlex.split(line, comments=True)[1:])


@pytest.mark.processes
@pytest.mark.parametrize("page", [in_campaign(page) for page in TUTORIALS], ids=name_of)
def test_a_tutorial_prints_what_it_shows_from_an_empty_folder(page):
    text = page.read_text()
    if "nginx-light" in text and not all(shutil.which(one, path=PATH) for one in ("nginx", "ffmpeg", "curl")):
        pytest.skip("needs nginx, ffmpeg and curl")
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        origin, steering = one.getsockname()[1], other.getsockname()[1]
    text = re.sub(r"\b8000\b", str(origin), re.sub(r"\b8080\b", str(steering), text))
    try:
        check_output(text.replace("--start-caches", f"--start-caches --listen 127.0.0.1:{steering}"))
    finally:
        if "cluster up" in text:
            output_of([sys.executable, "-m", "edgemarket", "cluster", "down"])


@pytest.mark.parametrize(
    ("shown", "numbers_vary", "missing"),
    [
        ("lru 0.25\n\nReport: …/report.html", False, []),
        ("lru 0.26", False, ["lru 0.26"]),
        ("lru 0.2", False, ["lru 0.2"]),
        ("Report: …\nlru 0.25", False, ["lru 0.25"]),
        ("lru 1,026.5", True, []),
        ("lfu 0.25", True, ["lfu 0.25"]),
    ],
)
def test_output_that_was_not_printed_is_noticed(shown, numbers_vary, missing):
    assert lines_not_printed(shown, " lru    0.25 \nmore\nReport: a/report.html", numbers_vary) == missing


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_the_code_names_only_pages_that_exist():
    folders = (ROOT / name for name in ("edgemarket", "examples", "deploy", "protos", "benchmarks"))
    files = [path for folder in folders for path in folder.rglob("*.*") if "__pycache__" not in path.parts]
    named = {name for path in files for name in re.findall(rb"docs/[\w/-]+\.md", path.read_bytes())}
    assert named
    assert not [name for name in named if not (ROOT / name.decode()).is_file()]


@pytest.mark.processes
def test_the_site_builds_with_no_warning_and_can_be_searched():
    """A page that the index leaves out is a warning too."""
    subprocess.run([sys.executable, "-m", "sphinx", "-qWn", DOCS, "site"], check=True)
    index = json.loads(Path("site/searchindex.js").read_text().partition("(")[2].rpartition(")")[0])
    assert len(index["docnames"]) == len(PAGES) - 1
    found = {word: {index["docnames"][page] for page in index["terms"][word]} for word in ("vcg", "ttl")}
    assert "explanation/worked-auction" in found["vcg"]
    assert "explanation/requests" in found["ttl"]


@pytest.mark.parametrize("rate", [1.2, 1.8, 3, 9])
def test_the_worked_auction_gives_its_table_of_untrue_bids(rate):
    text = (DOCS / "explanation/worked-auction.md").read_text()
    strategy, options = (
        ("overbidding", {"markup": rate / 3 - 1}) if rate > 3 else ("shading", {"shade": 1 - rate / 3})
    )
    keys = f'"providers.music.strategy": "{strategy}", "providers.music.options": {options}, "epoch_s"'
    exec(blocks(text, "python")[0].replace('"epoch_s"', keys), names := {})
    books = names["result"].summary["providers"]["music"]
    (row,) = re.findall(rf"^\| {rate}[ ,].*\| (\d+) \| (\d+) \|$", text.replace("**", ""), re.MULTILINE)
    assert (round(books["spending"]), round(books["surplus"])) == tuple(map(int, row))


def test_each_arrow_of_the_epoch_is_a_message_between_those_parties():
    roles = {"films": "provider", "telco": "operator", "west": "station", "east": "station"}
    transcripts = "".join(
        (ROOT / f"tests/transcripts/{name}.txt").read_text() for name in ("epoch", "auction")
    )
    sent = {
        (roles.get(sender, sender), roles.get(recipient, recipient), kind)
        for sender, recipients, kind in re.findall(
            r"^  (\w+) -> ([a-z, ]+?) +([A-Z]\w+)", transcripts, re.MULTILINE
        )
        for recipient in recipients.split(", ")
    }
    heading, lifelines, *rows = (DOCS / "explanation/epoch.md").read_text().split("```\n")[1].splitlines()
    parties = heading.replace("neighbour", "station").split()
    party_at = dict(zip((bar.start() for bar in re.finditer(r"\|", lifelines)), parties, strict=True))
    drawn = set()
    for arrow in filter(None, (re.search(r"\|(<?)-+ (\w+) -+>?\|", row) for row in rows)):
        ends = party_at[arrow.start()], party_at[arrow.end() - 1]
        drawn.add((*(ends[::-1] if arrow[1] else ends), arrow[2]))
    assert len(drawn) > 15
    assert drawn <= sent
