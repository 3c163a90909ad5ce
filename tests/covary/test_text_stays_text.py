"""Awkward names and labels come through intact, and do nothing. tests/r has the part with R."""

import csv
import io
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import pytest
from tests.support.awkward import AWKWARD, ESTIMATORS, fit, table

from covary._cli import main

pytestmark = pytest.mark.parametrize(("names", "labels"), AWKWARD.values(), ids=AWKWARD)


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, attributes))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_in_a_terminal_and_a_notebook(estimator, names, labels):
    result = fit(estimator, table(names, labels), names)
    page = Page(result)
    assert page.tags == Page(fit(estimator, table())).tags
    assert set(labels) <= set(page.texts)
    for text in [*names[:2], *labels]:
        assert text in "".join(page.texts)
        assert text in str(result)


@pytest.mark.parametrize(
    ("estimator", "kind", "shown"),
    [
        ("conditional", ["means"], lambda y, x, trt, labels: [y, trt, *labels]),
        ("conditional", ["slopes"], lambda y, x, trt, labels: [y, x]),
        ("conditional", ["residuals"], lambda y, x, trt, labels: [y]),
        ("rdd", [], lambda y, x, trt, labels: [y, x, *labels]),
        ("classify", [], lambda y, x, trt, labels: [y, x, *labels]),
    ],
    ids=["means", "slopes", "residuals", "rdd", "classify"],
)
def test_in_plots(estimator, kind, shown, names, labels):
    figure = fit(estimator, table(names, labels), names).plot(*kind)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing := io.BytesIO(), format="svg")
    plt.close(figure)
    drawn = [node.text or "" for node in ElementTree.XML(drawing.getvalue()).iterfind(".//{*}text")]
    for text in shown(*names[:3], labels):
        assert any(text in line for line in drawn), text


@pytest.mark.parametrize(
    ("command", "flags", "main_table"),
    [
        ("ancova", ["response", "covariates", "treatments", "blocks"], "means"),
        ("rdd", ["posttest", "pretest", "group"], "effects"),
        ("classify", ["response", "predictors", "group"], "estimates"),
    ],
)
def test_from_a_file_to_csv_and_json(tmp_path, command, flags, main_table, names, labels):
    table(names, labels).to_csv(tmp_path / "in.csv", index=False)
    line = [command, str(tmp_path / "in.csv"), *map("--{}={}".format, flags, names)]
    for name in ("out.csv", "out.json"):
        assert main([*line, "--output", str(tmp_path / name)]) == 0
    rows = json.loads((tmp_path / "out.json").read_text("utf-8"))[main_table]
    assert set(labels) <= {value for row in rows for value in row.values()}

    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    expected = [*rows[0], *(value for row in rows for value in row.values())]
    for cell, value in zip(cells, expected, strict=True):
        if isinstance(value, str):
            assert cell == (f"'{value}" if value.startswith(tuple("=+-@")) else value)
