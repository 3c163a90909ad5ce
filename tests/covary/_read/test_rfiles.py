"""R's formats as rdata writes them; tests/r/test_files.py has the files that R itself writes."""

import pandas as pd
import pytest
import rdata

import covary
from covary import DataError

DOSES = pd.DataFrame(
    {"dose": pd.Categorical(["high", "low"], ["low", "high"]), "y": [1.5, -99.0]}, index=[1, 2]
)


def test_factor_order_is_kept(tmp_path):
    rdata.write_rds(tmp_path / "d.rds", DOSES)
    frame = covary.read_table(tmp_path / "d.rds", missing="-99")
    assert list(frame["dose"].cat.categories) == ["low", "high"]
    assert frame["dose"].tolist() == ["high", "low"]
    assert frame["y"].isna().tolist() == [False, True]


def test_two_frames_need_a_choice(tmp_path):
    rdata.write_rda(tmp_path / "d.RData", {"a": DOSES, "b": DOSES.head(1), "n": 3})
    with pytest.raises(DataError, match=r"'a', 'b'.*sheet='a'"):
        covary.read_table(tmp_path / "d.RData")
    assert len(covary.read_table(tmp_path / "d.RData", sheet="b")) == 1


def test_files_without_a_frame(tmp_path):
    rdata.write_rds(path := tmp_path / "d.rds", [1, 2], compression=None)
    with pytest.raises(DataError, match="no data frame"):
        covary.read_table(path)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(DataError, match="cannot be read as R data"):
        covary.read_table(path)
