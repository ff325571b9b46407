"""The licence, the citation, and what installing the package brings with it."""

import hashlib
import re
import tarfile
import tomllib
import zipfile
from email import message_from_bytes
from importlib.metadata import distribution, metadata

import pytest
import yaml
from hatchling import build
from packaging.requirements import Requirement

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
APACHE_SHA256 = "cfc7749b96f63bd31c3c42b5c471bf756814053e847c10f3eb003417bc523d30"  # Of LICENSE-2.0.txt.
GPL = re.compile(r"GPL|General Public License", re.IGNORECASE)


def test_the_wheel_and_the_sdist_carry_the_licence_and_only_our_code(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    release = f"edgemarket-{PROJECT['version']}"
    with zipfile.ZipFile(tmp_path / build.build_wheel(str(tmp_path))) as wheel:
        assert {name.partition("/")[0] for name in wheel.namelist()} == {"edgemarket", f"{release}.dist-info"}
        in_wheel = [wheel.read(f"{release}.dist-info/{name}") for name in ("METADATA", "licenses/LICENSE")]
    with tarfile.open(tmp_path / build.build_sdist(str(tmp_path))) as sdist:
        assert f"{release}/CITATION.cff" in sdist.getnames()
        assert not [name for name in sdist.getnames() if name.startswith(f"{release}/benchmarks")]
        in_sdist = [sdist.extractfile(f"{release}/{name}").read() for name in ("PKG-INFO", "LICENSE")]
    for fields, licence in (in_wheel, in_sdist):
        assert message_from_bytes(fields)["License-Expression"] == "Apache-2.0"
        assert hashlib.sha256(licence).hexdigest() == APACHE_SHA256


def test_the_citation_is_of_this_release_and_names_no_person():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert [citation[key] for key in ("title", "version", "license")] == [
        PROJECT[key] for key in ("name", "version", "license")
    ]
    assert citation["authors"] == [{"name": "The edgemarket project"}]


def installed_with(lines):
    """The names of all that these requirements bring to this machine."""
    found, waiting = set(), [(line, "") for line in lines]
    while waiting:
        line, extra = waiting.pop()
        wanted = Requirement(line)
        if not wanted.marker or wanted.marker.evaluate({"extra": extra}):
            package = distribution(wanted.name)
            for new in {(package.name, own) for own in ("", *wanted.extras)} - found:
                found.add(new)
                waiting += [(line, new[1]) for line in package.requires or []]
    return {name for name, _ in found}


def declared_licence(fields):
    """Only the heading of a whole text, which goes on to what the wheel bundles, such as GCC's runtime in SciPy's."""
    classifiers = [one for one in fields.get_all("Classifier", []) if one.startswith("License ::")]
    heading = (fields.get("License") or "").strip().partition("\n")[0]
    return " ".join([fields.get("License-Expression") or "", heading, *classifiers]).strip()


def test_nothing_that_the_package_needs_is_under_the_gpl():
    names = installed_with(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["rl"])
    assert {"ray", "llvmlite", "certifi"} <= names  # At the first, second and third remove.
    licences = {name: declared_licence(metadata(name)) for name in names}
    assert {name: licence for name, licence in licences.items() if not licence or GPL.search(licence)} == {}


@pytest.mark.parametrize(
    "field",
    [
        b"Classifier: License :: OSI Approved :: GNU General Public License v3 or later (GPLv3+)",  # libcachesim's.
        b"License-Expression: MIT AND AGPL-3.0-only",
        b"License: GNU GENERAL PUBLIC LICENSE\n  Version 2, June 1991",
    ],
)
def test_the_gpl_would_show_however_it_is_declared(field):
    assert GPL.search(declared_licence(message_from_bytes(field)))


def test_only_the_benchmarks_ask_for_libcachesim():
    groups = PROJECT["optional-dependencies"] | {"always": PROJECT["dependencies"]}
    asking = [name for name, lines in groups.items() if re.search(r"libcachesim|\bbench\b", " ".join(lines))]
    assert asking == ["bench"]
    sources = [path for folder in ("edgemarket", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    # Prose spells it libCacheSim, so this finds an import by name too.
    users = {path.relative_to(ROOT).parts[0] for path in sources if "libcachesim" in path.read_text()}
    assert users == {"benchmarks"}


@pytest.mark.parametrize(("platform", "wanted"), [("linux", True), ("darwin", True), ("win32", False)])
def test_uvloop_is_asked_for_only_where_it_exists(platform, wanted):
    (uvloop,) = (one for one in map(Requirement, PROJECT["dependencies"]) if one.name == "uvloop")
    assert uvloop.marker.evaluate({"sys_platform": platform}) == wanted
