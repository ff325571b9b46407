from xml.etree import ElementTree

import pytest

from edgemarket.live.steering.manifests import steered_dash, steered_hls

PATHWAYS = {"a": "http://a:81/film/all.x?token=1", "b": "https://b/film/all.x?token=1"}
SERVER = "http://steering/-/steer?a=1&b=2"
PLAYLIST = """#EXTM3U
#EXT-X-SESSION-KEY:METHOD=AES-128,URI="key"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound",NAME="Français, AUDIO=1",URI="../fr.m3u8"

#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="avc1,mp4a",AUDIO="sound",CLOSED-CAPTIONS=NONE
low/v.m3u8?token=1
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="https://elsewhere/i.m3u8"
"""
MPD = """<?xml version="1.0"?>
<{0}MPD xmlns{1}="urn:mpeg:dash:schema:mpd:2011" maxSegmentDuration="PT3S" suggestedPresentationDelay="{3}">
<{0}ProgramInformation><{0}Title>é</{0}Title></{0}ProgramInformation>{2}
<{0}Period><{0}BaseURL>first/</{0}BaseURL></{0}Period></{0}MPD>"""


def mpd(base_urls="", prefix="", delay="PT3S"):
    return MPD.format(prefix and prefix + ":", prefix and ":" + prefix, base_urls, delay).encode()


@pytest.mark.parametrize("saved", [PLAYLIST, "\ufeff" + PLAYLIST.replace("\n", "\r\n")])
def test_each_pathway_has_every_variant_and_groups_of_its_own(saved):
    assert steered_hls(saved.encode(), PATHWAYS, SERVER).decode().splitlines() == [
        "#EXTM3U",
        '#EXT-X-SESSION-KEY:METHOD=AES-128,URI="http://a:81/film/key"',
        f'#EXT-X-CONTENT-STEERING:SERVER-URI="{SERVER}",PATHWAY-ID="a"',
        *(
            line
            for name, cache in (("a", "http://a:81"), ("b", "https://b"))
            for line in (
                f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound-{name}",NAME="Français, AUDIO=1",URI="{cache}/fr.m3u8"',
                f'#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="avc1,mp4a",AUDIO="sound-{name}",CLOSED-CAPTIONS=NONE,'
                f'PATHWAY-ID="{name}"',
                f"{cache}/film/low/v.m3u8?token=1",
                f'#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="https://elsewhere/i.m3u8",PATHWAY-ID="{name}"',
            )
        ),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "<html>",
        PLAYLIST + '#EXT-X-CONTENT-STEERING:SERVER-URI="theirs"',
        PLAYLIST.replace("low/", "https://elsewhere/"),
        PLAYLIST.replace("low/", "{$host}/"),
        PLAYLIST.replace("BANDWIDTH=1,CODECS", 'PATHWAY-ID="theirs",CODECS'),
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n1.ts",
    ],
)
def test_a_playlist_that_cannot_be_steered_is_left_alone(text):
    assert steered_hls(text.encode(), PATHWAYS, SERVER) is None


@pytest.mark.parametrize(
    ("given", "path"),
    [
        (mpd(), "/film/"),
        (mpd(prefix="d"), "/film/"),
        (mpd("<BaseURL> ../a&amp;b/ </BaseURL><BaseURL>second/</BaseURL>"), "/a&b/"),
    ],
)
def test_an_mpd_gets_a_base_url_for_each_pathway(given, path):
    steered = steered_dash(given, PATHWAYS, SERVER)
    root = ElementTree.fromstring(steered)
    assert [(one.tag.partition("2011}")[2], one.text, *one.attrib.values()) for one in root] == [
        ("ProgramInformation", None),
        ("BaseURL", "http://a:81" + path, "a"),
        ("BaseURL", "https://b" + path, "b"),
        ("ContentSteering", SERVER, "a"),
        ("Period", None),
    ]
    assert steered.endswith(given.splitlines()[-1])


@pytest.mark.parametrize(
    "given",
    [
        b"",
        b"<html><body/></html>",
        mpd()[:150],
        mpd("<BaseURL>https://elsewhere/</BaseURL>"),
        mpd("<ContentSteering>theirs</ContentSteering>"),
        mpd().replace(b"?>", b'?><!DOCTYPE MPD [<!ENTITY a "b">]>'),
        mpd().replace(b"?>", b' encoding="unknown"?>'),
        mpd().decode().encode("utf-16"),
    ],
)
def test_an_mpd_that_cannot_be_steered_is_left_alone(given):
    assert steered_dash(given, PATHWAYS, SERVER) is None


@pytest.mark.parametrize(
    ("delay", "failover_s", "wanted"),
    [("PT3S", 4, "PT10.0S"), ("PT3S", 0, "PT3S"), ("PT0H1M0.5S", 4, "PT0H1M0.5S")],
)
def test_a_live_player_is_kept_far_enough_behind_to_change_caches(delay, failover_s, wanted):
    steered = steered_dash(mpd(delay=delay), PATHWAYS, SERVER, failover_s)
    assert ElementTree.fromstring(steered).get("suggestedPresentationDelay") == wanted
