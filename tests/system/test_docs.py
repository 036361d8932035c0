import re
from pathlib import Path

import pytest

from tests.harness import free_port, until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["docs/plant-file.md", "docs/processes.md"])
def test_first_example_of_a_file_passes_check(site, page):
    assert ": ok" in site.cli("check", site.file(blocks(page, "yaml")[0]), ERP_TOKEN="x").stdout


def test_python_examples_run(site):
    port, oven = free_port(), ROOT / "examples" / "oven"
    site.launch("simulate", "modbus", "--port", port).ready()
    text = (oven / "plant.yaml").read_text().replace(":5020", f":{port}")
    site.up(text.replace("processes/*", f"{oven}/processes/*"))
    programs = [site.python(code) for page in PAGES for code in blocks(page, "python")]
    [device] = [
        program for program in programs if "scale.run()" in Path(program.command[1]).read_text()
    ]
    until(lambda: site.connect().call("line1/scale/tare", {"offset": 2}) == 2)
    assert [each.stop() if each is device else each.wait() for each in programs] == [0] * 4


def test_links_and_named_tests_exist():
    tests = "".join(file.read_text() for file in (ROOT / "tests").rglob("test_*.py"))
    for page in PAGES:
        text = page.read_text()
        assert [
            name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests
        ] == []
        links = re.findall(r"\]\(([^)#]+)", text)
        assert [link for link in links if not (page.parent / link).exists()] == []
