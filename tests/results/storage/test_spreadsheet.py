import csv

import numpy as np
import pandas as pd

from hybrid.results.storage.spreadsheet import write_csv


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+x", "-x", "@SUM(A1)", "\t=x", " =x", "β", 'a,"b";=c']
    table = pd.DataFrame({"=mean": -1.5, "gap": np.nan, "n": 3}, index=pd.Index(names, name="@name"))
    write_csv(table, tmp_path / "table.csv")
    rows = list(csv.reader((tmp_path / "table.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert rows[0] == ["'@name", "'=mean", "gap", "n"]
    assert [row[0] for row in rows[1:]] == [*(f"'{name}" for name in names[:6]), *names[6:]]
    assert rows[1][1:] == ["-1.5", "", "3"]
