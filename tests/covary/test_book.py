import pandas as pd
import pytest

from bookbuild.document import pandoc
from covary import MissingExtraError, book
from covary.ledger import ClaimError


@pytest.mark.parametrize(
    "label", ["*a* | _b_", "$1 & <b>", "@sec-a [x](y)", "--by `c`", "a\\b ^2^"]
)
def test_a_label_is_rendered_as_it_was_typed(label, tmp_path):
    shown = book.table(pd.DataFrame({"label": [label]}))
    assert label in pandoc(shown.text, "--to=plain", "--wrap=none", folder=tmp_path)


def test_a_table_has_true_minus_signs_and_marks_what_is_missing():
    frame = pd.DataFrame({"pair": ["-1 - A", "two\nlines"], "estimate": [-1.26, None]})
    rows = book.table(frame, ".1f").text.splitlines()[2:]
    cells = [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]
    assert cells == [["-1 - A", "−1.3"], ["two lines", "-"]]


def test_an_infinite_number_is_a_symbol_and_a_label_is_not():
    shown = book.table(pd.DataFrame({"label": ["inf"], "infill": [float("inf")]}), ".1f")
    assert shown.text.split()[-5:] == ["|", "inf", "|", "∞", "|"]
    shown = book.table(pd.DataFrame({"ours": ["infant"], "low": [-float("inf")]}), ".1f")
    assert shown.text.split()[-5:] == ["|", "infant", "|", "−∞", "|"]


def test_a_disagreement_with_r_raises(monkeypatch):
    compared = pd.DataFrame({"quantity": ["slope"], "python": 1.0, "r": 2.0, "agrees": False})
    monkeypatch.setattr(book.r, "crosscheck", lambda fit: compared)
    with pytest.raises(ClaimError, match=r"(?s)R disagrees.*slope"):
        book.r_check(None)


def test_without_r_the_check_is_marked_as_not_run(monkeypatch):
    def absent(fit):
        raise MissingExtraError("R was not found.")

    monkeypatch.setattr(book.r, "crosscheck", absent)
    assert book.r_check(None) == book.not_run("R was not found.")
