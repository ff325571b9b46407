"""The manual's generated references: that they are fresh, and that they describe everything."""

import re

import pytest
from markdown_it import MarkdownIt

import edgemarket
from docs import generate
from edgemarket.party_file import PartyFile
from edgemarket.readers.options import Section
from edgemarket.scenario.settings import MoneySettings
from tests.release.surface import commands, scenario_keys


def sections(page):
    """Each heading's text, from the committed page."""
    _, *parts = re.split(r"^## (.*)\n", (generate.FOLDER / page).read_text(), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def with_linked(text, parts):
    """A section's text, and that of the shared groups to which it points."""
    return text + "".join(body for heading, body in parts.items() if f"](#{anchor(heading)})" in text)


def test_the_pages_are_fresh():
    assert not generate.stale_pages(), "Run: python docs/generate.py"


def test_an_edited_or_missing_page_is_stale_until_it_is_written_again(tmp_path):
    folder = tmp_path / "reference"
    generate.write_pages(folder)
    (folder / "api.md").unlink()
    (folder / "keys.md").write_text((folder / "keys.md").read_text().replace("3600", "60"))
    assert generate.stale_pages(folder) == ["keys.md", "api.md"]
    generate.write_pages(folder)
    assert not generate.stale_pages(folder)


def test_a_changed_default_makes_its_page_stale(tmp_path, monkeypatch):
    generate.write_pages(tmp_path)
    monkeypatch.setattr(MoneySettings.model_fields["currency"], "default", "shells")
    assert generate.stale_pages(tmp_path) == ["keys.md"]


@pytest.mark.parametrize("page", generate.PAGES)
def test_everything_has_a_description(page):
    lacking = {heading for heading, text in sections(page).items() if generate.UNDESCRIBED in text}
    assert not lacking


def test_a_key_with_no_description_is_marked(monkeypatch):
    class Extended(Section):
        bare: int = 1
        described: int = 2
        """It has one."""

    monkeypatch.setattr(generate, "PartyFile", Extended)
    page = generate.keys_page()
    assert f"`bare` | 1 | integer | {generate.UNDESCRIBED}\n" in page
    assert "`described` | 2 | integer | It has one.\n" in page


def test_every_key_has_a_row_under_its_own_section():
    parts = sections("keys.md")
    rows = {
        f"{re.sub(r'^Top level$|^A party.*|[][]|.NAME', '', heading)}.{key}".lstrip(".")
        for heading, text in parts.items()
        for key in re.findall(r"^`(\w+)` \|", with_linked(text, parts), re.MULTILINE)
    }
    keys = {line.split()[1].replace(".*", "") for line in scenario_keys()}
    cache = PartyFile.model_json_schema()["$defs"]["CacheSettings"]["properties"]
    keys |= {"agents", *(f"caches.{key}" for key in cache)}
    assert keys - {key.rpartition(".")[0] for key in keys} - rows == set()


@pytest.mark.parametrize(
    "row",
    [
        "`count` | 10 | integer 1–500000 |",
        "`merge_m` | 8 | 0–1000 |",
        "`patience` | 0.8 | ≥0, <1 |",
        "`gap` | 1e-5 | >0, <1 |",
        "`hub_mbps` | `off` | ≥1e-6, `off` |",
        "`unsold` | `filled` | `filled`, `empty` |",
        "`radius_m` | required | >0 |",
    ],
)
def test_a_row_has_the_default_and_the_values_of_its_model(row):
    assert row in generate.keys_page()


def test_every_flag_is_under_its_command_or_among_the_shared_ones():
    parts = sections("commands.md")
    flags = re.findall(r"^command edgemarket ?([a-z ]*?) (--[\w-]+):", "\n".join(commands()), re.MULTILINE)
    assert len(flags) > 100
    for command, flag in flags:
        assert re.search(rf"`{flag}[ `]", with_linked(parts[command or "edgemarket"], parts)), (command, flag)


def test_every_public_name_has_a_section():
    assert sorted(sections("api.md")) == sorted(edgemarket.__all__)


@pytest.mark.parametrize("page", generate.PAGES)
def test_a_page_is_plain_markdown_whose_own_links_work(page):
    text = (generate.FOLDER / page).read_text()
    blocks = MarkdownIt("commonmark").enable("table").parse(text)
    kinds = [token.type for block in blocks for token in (block, *(block.children or ()))]
    assert not {"html_block", "html_inline", "em_open", "blockquote_open"} & set(kinds)
    assert kinds.count("table_open") == text.count("\n---|")
    anchors = [*map(anchor, re.findall(r"^## (.*)", text, re.MULTILINE))]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\(#(.*?)\)", text)) <= set(anchors)


def test_a_section_can_point_to_the_page_that_explains_it(monkeypatch):
    monkeypatch.setitem(generate.SEE, "keys.md", {"[links]": "[links](links.md)"})
    assert "\n\nSee [links](links.md).\n\n## [overlap]" in generate.keys_page()
    monkeypatch.setitem(generate.SEE, "keys.md", {"[lynx]": "[links](links.md)"})
    with pytest.raises(ValueError, match="lynx"):
        generate.keys_page()
