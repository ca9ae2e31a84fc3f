"""A study's description, against pandas on the pooled rows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest


def pooled_rows(random):
    rows = int(random.integers(200, 900))
    frame = pd.DataFrame(
        {
            "age, years": random.normal(60, 12, rows),
            "stamp": 1.7e9 + random.normal(0, 3, rows),
            "visits": random.poisson(2, rows).astype(float),
            "smoker": random.integers(0, 2, rows).astype(float),
            "ward": random.choice(["north", "south", "west"], rows),
            "arm": random.choice(["a", "b", "c"], rows),
            "hospital": random.choice(["bergen", "lund", "oslo"], rows),
        }
    )
    frame.loc[(frame.hospital == "lund") & (frame.ward == "west"), "ward"] = "north"
    for column in frame.columns[:-1]:
        frame.loc[random.random(rows) < random.choice([0, 0.15, 0.3]), column] = None
    return frame


@pytest.mark.parametrize("seed", range(12))
def test_a_description_is_pandas_on_the_pooled_rows(seed, tmp_path):
    frame = pooled_rows(np.random.default_rng(seed))
    (tmp_path / "sites").mkdir()
    for name, rows in frame.groupby("hospital"):
        rows.to_csv(tmp_path / "sites" / f"{name}.csv", index=False)
    by = ["arm", "site", "smoker"][seed % 3]
    columns = ["age, years", "stamp", "visits", "smoker", "ward"]
    (tmp_path / "study.toml").write_text(f"secure = {str(seed % 2 == 0).lower()}\n[[model]]\nname = 't'\ndescribe = {columns}\nby = '{by}'\n")
    command = [sys.executable, "-m", "peeropt", "simulate", "--job", "study.toml", "--data", "sites", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    found = pd.read_csv(tmp_path / "out" / "t" / "description.csv", dtype={"group": str}).fillna({"group": "", "level": ""})

    groups = {"": frame} | {str(name).removesuffix(".0"): rows for name, rows in frame.groupby(by.replace("site", "hospital"))}
    assert len(found) == len(groups) * (4 + 3)
    for row in found.to_dict("records"):
        cells = groups[row["group"]][row["column"]]
        assert (row["rows"], row["missing"]) == (len(cells), cells.isna().sum())
        if row["level"]:
            expected = [cells.value_counts(normalize=share).get(row["level"], 0) for share in (False, True)]
            assert [row["count"], row["share"]] == pytest.approx(expected, rel=1e-14)
        else:
            assert row["mean"] == pytest.approx(cells.mean(), rel=1e-13)
            assert row["std_deviation"] == pytest.approx(cells.std(), rel=1e-7 if row["column"] == "stamp" else 1e-12)
