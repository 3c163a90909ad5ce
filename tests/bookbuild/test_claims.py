import pytest

from bookbuild.claims import checkers
from covary import ledger

CALL = 'ledger.check("booth", "Table 1", found)'


def test_every_claim_in_the_ledger_is_checked_by_a_chapter(real_book):
    places = set(ledger.claims()[["paper", "place"]].itertuples(index=False, name=None))
    assert set(checkers(real_book)) == places


@pytest.mark.parametrize(
    ("source", "counts"),
    [
        (f"book.table({CALL})", True),
        (f"# {CALL}", False),
        (f"if has_r:\n    {CALL}", False),
        (f"def later():\n    {CALL}", False),
        (f"try:\n    {CALL}\nexcept Exception:\n    pass", False),
        (f"with suppress(Exception):\n    {CALL}", False),
        ('ledger.check("booth", place, found)', False),
    ],
)
def test_only_a_call_that_must_run_counts(specimen, source, counts):
    found = checkers(specimen(f"```{{python}}\n{source}\n```"))
    assert list(found) == [("booth", "Table 1")] * counts
