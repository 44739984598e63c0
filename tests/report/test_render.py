import csv
import os
import shutil
import subprocess

import pytest

from benchbench.report import contents, frames
from benchbench.report.render import html, latex, markdown

NAMES = ["<b>x</b> | $y$", "=1+1", "[a](b)\n\\end{c} 5%", '*_é_* & 方 ~^#`"']


@pytest.fixture(scope="module")
def boards(make):
    rows = make.rows("rspf", [1.0, 1.1], task="polya")
    for name, mean in zip(NAMES, [10.0, 9.0, 100.0, "invalid"], strict=True):
        rows += make.rows(name, [mean] * 2, task="../A & b")
    return make.boards(rows)


@pytest.mark.parametrize(
    ("text", "escaped"),
    [
        ("rlpf_lambda", "rlpf_lambda"),
        ("_a_ *b* `c`", r"\_a\_ \*b\* \`c\`"),
        ("a|b\nc", r"a\|b c"),
        ("<b>&amp;", "&lt;b&gt;&amp;amp;"),
        ("![a](b) $c$", r"!\[a\](b) \$c\$"),
    ],
)
def test_names_stay_text_in_markdown(text, escaped):
    assert markdown.escape(text) == escaped


def test_names_stay_text_in_a_spreadsheet(boards):
    lines = frames.as_csv(frames.significance(boards)).decode().splitlines(keepends=True)
    assert {row["method_b"] for row in csv.DictReader(lines)} == {"'=1+1", NAMES[2]}


def test_names_stay_text_in_latex():
    assert latex.escape("a_b 5% é \\x{") == r"a\_b 5\% \'{e} \textbackslash{}x\{"


def test_file_names_are_plain_and_distinct(make):
    tasks = ["../a", "a", "A", "a/", "方", "x" * 300]
    boards = make.boards([row for task in tasks for row in make.rows("m", [1.0], task=task)])
    slugs = {contents.slug(board).lower() for board in boards}
    assert len(slugs) == len(tasks)
    assert all(slug.replace("-", "").isalnum() and len(slug) < 50 for slug in slugs)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(make, boards, tmp_path):
    tables = latex.render(make.page_without_plots(boards))
    preamble = r"\documentclass{article}\usepackage{booktabs, graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{tables}\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    environment = os.environ | {"TEXMFVAR": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.mark.slow
def test_the_page_stands_alone_and_its_tables_sort_in_a_browser(make, boards, browser, tmp_path):
    page = tmp_path / "page.html"
    page.write_text(html.render(make.page(boards[:1])), encoding="utf-8")
    browser.get(page.as_uri())
    table = browser.find_element("css selector", "table[aria-label$='learned methods']")

    def sorted_by(heading):
        table.find_element("xpath", f".//button[.='{heading}']").click()
        cells = table.find_elements("css selector", "td:nth-child(2)")
        return [[name.replace("\n", " ") for name in NAMES].index(cell.text) for cell in cells]

    assert sorted_by("Test MSE") == [1, 0, 2, 3]
    assert sorted_by("Test MSE") == [2, 0, 1, 3]
    assert sorted_by("Method") == sorted_by("Method")[::-1]
    widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert len(widths) == 2 and min(widths) > 500
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []
