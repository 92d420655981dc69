import json
import re

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from pumpctl.control.alarms import SEVERITY
from pumpctl.control.protections import PROTECTIONS
from pumpctl.simulator.faults import BUILDING_KINDS, KINDS
from pumpctl.telemetry.metrics import METRICS
from tests.live import pumpctl
from tests.rig import CONFIG

ROOT = CONFIG.parent


@pytest.mark.parametrize(
    ("path", "command"),
    [
        ("docs/site-keys.md", "schema --markdown"),
        ("config/site.schema.json", "schema"),
        ("docs/profile-keys.md", "schema --profile --markdown"),
        ("docs/drives.md", "profiles --markdown"),
    ],
)
def test_generated_files_are_current(path, command):
    assert (ROOT / path).read_text() == pumpctl(*command.split()).stdout, "run: make docs"


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_links_to_a_section_find_its_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [
        (page.parent / path if path else page, anchor)
        for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text())
    ]
    assert links
    assert [(page.name, anchor) for page, anchor in links if anchor not in anchors(page)] == []


def test_every_metric_is_documented():
    page = (ROOT / "docs/telemetry.md").read_text()
    assert [name for name in METRICS if f"`{name}`" not in page] == []


def test_every_alarm_and_scenario_fault_is_documented():
    for page, names in (("faults", SEVERITY | PROTECTIONS), ("scenarios", set(KINDS | BUILDING_KINDS) - {"load"})):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [name for name in names if f"`{name}`" not in text] == []


def test_the_json_schema_accepts_the_examples_and_refuses_a_misspelt_key():
    validator = Draft202012Validator(json.loads((CONFIG / "site.schema.json").read_text()))
    for path in CONFIG.glob("*.yaml"):
        site = YAML(typ="safe").load(path)
        assert [error.message for error in validator.iter_errors(site)] == []
        assert not validator.is_valid(site | {"stationz": {}})
