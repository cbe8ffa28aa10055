import re

import pytest

from bridge.errors import InputError
from bridge.gateways.drivers import drivers
from bridge.gateways.wiring import load_wiring
from rampctl.sites import EXAMPLES
from tests.bridge.gateways.rig import LOGIN, write_files
from tests.conftest import ROOT
from tests.test_docs import blocks

NATCH = {"id": "one", "protocol": "natch", "address": "127.0.0.1", "ramps": [{"id": "r1", "meter": 0}]}
NTCIP = {**NATCH, "protocol": "ntcip", "snmp": "2c", "ramps": [{"id": "r1", "meter": [1, 2]}], **LOGIN}


@pytest.mark.parametrize(
    ("cabinets", "complaint"),
    [
        ([{key: value for key, value in NATCH.items() if key != "address"}], "cabinets.0.address: missing"),
        ([{**NATCH, "address": "user:secret@host"}], 'address: write "HOST" or "HOST:PORT"'),
        ([{**NATCH, "address": "host:99999"}], 'address: write "HOST" or "HOST:PORT"'),
        ([NATCH, {**NATCH, "id": "two", "address": "127.0.0.1:8001"}], "one and two have the same address"),
        (
            [NATCH, {**NATCH, "id": "two", "address": "127.0.0.1:1"}],
            "the signals of r1 belong to one already",
        ),
        ([{**NATCH, "ramps": [{"id": "r11", "meter": 0}]}], "no site has a ramp 'r11'; did you mean 'r1'?"),
        ([{**NATCH, "ramps": [{"id": "r1", "meter": 4}]}], "its meters from 0 to 3"),
        ([{**NATCH, "stations": [{"id": "s1", "lanes": [0, 1]}]}], "has 3 lanes, but 2 are listed"),
        ([{**NATCH, "stations": [{"id": "s1", "lanes": [0, 1, 1]}]}], "loop 1 is listed twice"),
        ([{**NATCH, "setup": ["MC,0,2,0,2,4,5,6,7,8,900"]}], "MC takes 10 whole numbers"),
        ([{**NATCH, "setup": ["MS,0,20"]}], "does not begin with one of SA, DC, MC, MT"),
        ([{**NATCH, "snmp": "1"}], "snmp: a cabinet that speaks natch has no such key"),
        ([{**NTCIP, "community": "hunter22"}], "community: unknown key; did you mean 'community_file'?"),
        ([{**NTCIP, "snmp": 3, "auth_file": "nowhere"}], "nowhere: cannot be read"),
        ([{**NTCIP, "objects": {"comand_rate": {"scale": 2}}}], "did you mean 'command_rate'?"),
        ([{**NTCIP, "objects": {"flow": {"oid": "rmcFlow"}}}], "is not an object id"),
        ([], "it names no equipment"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_quoted(tmp_path, cabinets, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)) as refusal:
        drivers(load_wiring(write_files(tmp_path, *cabinets)))
    assert not re.search("hunter22|:secret", str(refusal.value))


def test_defaults_reach_the_cabinets_whose_protocol_has_them(tmp_path):
    second = {"id": "two", "protocol": "NTCIP", "address": "[::1]", "timeout": "3 s"}
    path = write_files(tmp_path, NATCH, second, defaults={"timeout": "500 ms", "snmp": "V2c", **LOGIN})
    entries = [cabinet.entry for cabinet in load_wiring(path).cabinets]
    assert [(each.host_and_port(), each.timeout, each.snmp) for each in entries] == [
        (("127.0.0.1", 8001), 0.5, None),
        (("::1", 161), 3.0, "2c"),
    ]


def test_secrets_can_be_systemd_credentials_and_the_writing_one_is_read_only_to_write(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    wiring = load_wiring(
        write_files(tmp_path, {**NTCIP, "write_community_file": "$CREDENTIALS_DIRECTORY/rw"})
    )
    drivers(wiring)
    with pytest.raises(InputError, match="credentials/rw: cannot be read"):
        drivers(wiring, writes=True)


def test_a_newer_version_or_a_site_file_is_named_as_such(tmp_path):
    with pytest.raises(InputError, match="version 2 is newer"):
        load_wiring(write_files(tmp_path, NATCH, version=2))
    with pytest.raises(InputError, match="this is a site file"):
        load_wiring(tmp_path / "c.toml")


@pytest.mark.parametrize("words", [["--probe", "--write"], ["--configure"], ["--only", "other"]])
def test_options_that_could_be_mistaken_are_refused(tmp_path, cli, words):
    assert words[0] in cli("gateway", write_files(tmp_path, NATCH), *words, status=2).stderr


@pytest.mark.parametrize("page", ["gateway.md", "guide-field.md"])
def test_the_manuals_gateway_files_load(tmp_path, page):
    write_files(tmp_path)
    (tmp_path / "c.toml").rename(tmp_path / "th100.toml")
    served = []
    for text in blocks(ROOT / "docs" / page, "toml"):
        (tmp_path / "shown.toml").write_text(text)
        wiring = load_wiring(tmp_path / "shown.toml", EXAMPLES)
        served += [meter.wire_id for cabinet in wiring.cabinets for meter in cabinet.meters]
    assert "four-ramps.alder" in served
