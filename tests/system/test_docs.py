import re
import shutil
from pathlib import Path

import openpyxl

from tests.harness import free_port, until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DRIVER_PAGE = ROOT / "docs/drivers/writing.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_examples_of_process_files_pass_check(site):
    texts = [text for page in PAGES for text in blocks(page, "yaml") if text.startswith("process:")]
    assert site.cli("check", *map(site.file, texts)).stdout.count(": ok") == len(texts) >= 6


def test_examples_of_plant_files_pass_check(site):
    shutil.copy(ROOT / "examples/http/chiller.td.json", site.folder)
    rows = [["Address", "Name", "Type", "Gain"], [0, "Voltage L1", "U16", 10]]
    rows += [[1, "Voltage L2", "U16", 10], [2, "Tariff", "U16", 1]]
    site.file("\n".join(",".join(map(str, row)) for row in rows), "meter.csv")
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row[:3])
    workbook.save(site.folder / "meter.xlsx")
    files, secrets = [], {}
    for page in (page for page in PAGES if page != DRIVER_PAGE):
        for number, text in enumerate(blocks(page, "yaml")):
            if re.search("^devices:", text, re.MULTILINE):
                files.append(site.file(text, f"{page.stem}-{number}.yaml"))
                secrets |= dict.fromkeys(re.findall(r"\$\{env:(\w+)", text), "x")
    assert site.cli("check", *files, **secrets).stdout.count(": ok") == len(files) >= 10


def test_python_examples_run(site):
    port, oven = free_port(), ROOT / "examples" / "oven"
    site.launch("simulate", "modbus", "--port", port).ready()
    text = (oven / "plant.yaml").read_text().replace(":5020", f":{port}")
    site.up(text.replace("processes/*", f"{oven}/processes/*"))
    programs = [
        site.python(code)
        for page in PAGES
        if page != DRIVER_PAGE
        for code in blocks(page, "python")
    ]
    [device] = [
        program for program in programs if "scale.run()" in Path(program.command[1]).read_text()
    ]
    until(lambda: site.connect().call("line1/scale/tare", {"offset": 2}) == 2)
    assert [each.stop() if each is device else each.wait() for each in programs] == [0] * 4


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_and_named_tests_exist():
    tests = "".join(file.read_text() for file in (ROOT / "tests").rglob("test_*.py"))
    missing = []
    for page in PAGES:
        text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
        missing += [
            name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests
        ]
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", text)):
            target = page.parent / link if link else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                missing.append(f"{page.name}: {link}#{anchor}")
    assert missing == []
