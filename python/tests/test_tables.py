"""A cell means the same in every format and frame."""

import resource
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import statsmodels.formula.api as smf

import peeropt

COMMAND = str(Path(sys.executable).with_name("peeropt"))
FIT = {"topology": "ring:3", "algorithm": "newton", "l2": 0, "progress": False}
WORDS = [["north", "south", "Zürich"], ["AA", "Aa", "aa"], ["a, b", 'say "x"', "c=d"], ["250.1", "250.10", "V01"]]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_table(seed):
    """A frame, the settings that it needs, and the frame that they should make of it."""
    random = np.random.default_rng(seed)
    rows = random.integers(80, 140)
    code = random.choice([999, -99, -999.9])
    frame = pd.DataFrame({
        "dose": random.normal(5, 2, rows).round(3),
        "age, years": random.integers(20, 80, rows),
        "visits": pd.array(random.integers(0, 9, rows), "Int64"),
        "group": random.choice(WORDS[seed % 4], rows),
        "strength": random.choice([0.1, 0.25, 2.0], rows),
        "smoker": random.random(rows) < 0.4,
        "sex": random.choice([0, 1, 9], rows, p=[0.47, 0.47, 0.06]),
    })
    frame["y"] = (frame["dose"] + frame["smoker"] + frame["strength"] + random.normal(size=rows)).round(4)
    frame.loc[random.random(rows) < 0.05, "visits"] = pd.NA
    frame.loc[random.random(rows) < 0.05, "group"] = None
    frame.loc[[3, 11], "dose"] = code
    meant = frame[(frame["dose"] != code) & (frame["sex"] != 9)].dropna()
    if seed % 2:
        frame = frame.astype({"strength": np.float32, "sex": float, "group": "category"})
    settings = {"label": "y", "missing": [code, "sex=9"], "categorical": ["strength", "group"] if seed % 4 == 3 else ["strength"], "drop_incomplete": True}
    return frame, settings, meant


@pytest.mark.parametrize("seed", range(24))
def test_every_format_and_frame_gives_one_model(seed, tmp_path):
    frame, settings, meant = random_table(seed)
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_excel(tmp_path / "t.xlsx", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    sources = [*(tmp_path / f"t.{kind}" for kind in ("csv", "xlsx", "parquet")), frame, pl.from_pandas(frame), pa.Table.from_pandas(frame)]
    runs = [peeropt.simulate(source, **FIT, **settings) for source in sources]
    expected = smf.ols('y ~ dose + Q("age, years") + visits + C(group) + C(strength) + smoker + sex', meant.astype({"visits": float})).fit()
    for run in runs:
        assert run.summary["rows"] == len(meant)
        assert run.summary["fit"]["deviance"] == pytest.approx(expected.ssr, rel=1e-9)
        # A term is spelled as its source spells true.
        found, first = (table.assign(term=table["term"].str.lower()) for table in (run.coefficients, runs[0].coefficients))
        pd.testing.assert_frame_equal(found, first, check_exact=True)
        for source in sources[1:]:
            np.testing.assert_array_equal(run.model.predict(source), runs[0].model.predict(sources[0]))


FRAME = random_table(0)[2].reset_index(drop=True)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_pyarrow_are_tables(convert):
    X = FRAME[["dose", "age, years"]]
    expected = peeropt.simulate(X, FRAME["y"], **FIT)
    for y in (FRAME["y"].to_numpy(), pl.from_pandas(FRAME["y"]), pa.array(FRAME["y"])):
        run = peeropt.simulate(convert(X), y, **FIT)
        pd.testing.assert_frame_equal(run.coefficients, expected.coefficients)
    np.testing.assert_array_equal(run.model.predict(convert(X[["age, years", "dose"]])), expected.model.predict(X))


def test_a_frames_categories_and_durations_are_those_of_its_parquet_file(tmp_path):
    frame = FRAME[["y"]].assign(ward=pd.Categorical(FRAME["visits"].astype(int) % 3 * 2.5), stay=pd.to_timedelta(FRAME["age, years"], "h"))
    frame.to_parquet(tmp_path / "t.parquet")
    with pytest.warns(UserWarning, match="days"):
        table = peeropt.simulate(frame, label="y", **FIT).coefficients
    assert list(table["term"]) == ["(intercept)", "ward=2.5", "ward=5", "stay"]
    expected = smf.ols("y ~ C(ward) + days", frame.assign(days=FRAME["age, years"] / 24)).fit()
    np.testing.assert_allclose(table["estimate"], expected.params, rtol=1e-9)
    np.testing.assert_allclose(peeropt.simulate(tmp_path / "t.parquet", label="y", **FIT).coefficients["estimate"], expected.params, rtol=1e-9)


def test_lists_and_dicts_name_columns_with_commas_and_codes_of_one_column():
    run = peeropt.simulate(FRAME, label="y", columns=["age, years", "visits"], missing={"visits": [7, 8]}, drop_incomplete=True, **FIT)
    assert list(run.coefficients["term"]) == ["(intercept)", "age, years", "visits"]
    assert run.summary["rows"] == (FRAME["visits"] < 7).sum()


def test_labels_in_another_order_than_the_frame_are_refused():
    X, y = FRAME[["dose"]], FRAME["y"].sort_values()
    for fit in (lambda y: peeropt.simulate(X, y, **FIT), lambda y: peeropt.Ridge().fit(X, y)):
        with pytest.raises(ValueError, match="another order"):
            fit(y)
        fit(y.loc[X.index])


def test_codes_come_back_as_they_went_in():
    y = np.where(FRAME["smoker"], "01", "02")
    assert set(peeropt.simulate(FRAME[["dose", "y"]], y, **FIT).model.predict(FRAME)) == {"01", "02"}


def test_shards_go_to_the_nodes_of_their_keys():
    graph = nx.path_graph(["oslo", "lima", "pune"])
    parts = {"pune": FRAME[:20], "oslo": FRAME[20:50], "lima": FRAME[50:]}
    job = {"topology": graph, "label": "y", "rounds": 20}
    assert peeropt.simulate(parts, **job).model == peeropt.simulate([parts[name] for name in sorted(parts)], **job).model
    assert peeropt.simulate(parts, **job).model != peeropt.simulate(list(parts.values()), **job).model
    with pytest.raises(ValueError, match="no shard for node pune"):
        peeropt.simulate({"oslo": FRAME, "lima": FRAME, "puna": FRAME}, **job)


def test_edge_weights_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="edge weights"):
        peeropt.inspect(topology=nx.karate_club_graph())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        peeropt.inspect(topology=nx.petersen_graph())


def test_a_sweep_keeps_its_seeds_keys_graphs_and_good_runs():
    job = {"X": FRAME, "label": "y", "topology": "ring:3"}
    table = peeropt.sweep(**job, seed=7, seeds=2, rounds=5)
    assert list(table["seed"]) == [7, 8]
    assert table["objective"][1] == peeropt.simulate(**job, seed=8, rounds=5).summary["objective"]
    table = peeropt.sweep(**job, algorithm="newton", rounds=[50, 60])
    assert list(table["rounds"]) == [50, 60] and table["rounds_run"].max() < 50
    graphs = [nx.path_graph(4), nx.star_graph(3)]
    assert peeropt.sweep(**job | {"topology": graphs}, rounds=5)["topology"].nunique() == 2
    with pytest.warns(UserWarning, match="1 of 2 runs were refused"):
        table = peeropt.sweep(**job, algorithm=["newton", "consensus"], schedule="every:2", rounds=4)
    assert "schedule" in table["error"][0] and table["objective"][1] > 0


def capped(path, *flags, command="simulate"):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)

    line = [COMMAND, command, "--topology", "ring:3", "--data", path, *(flags or ["--rounds", "1"])]
    return subprocess.run(line, preexec_fn=cap, capture_output=True, text=True, timeout=60, check=False)


def test_a_stray_cell_in_the_last_column_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], *([row % 7, row % 2] for row in range(17000))]:
        book.active.append(row)
    book.active["XFD9"] = "note"
    book.save(tmp_path / "t.xlsx")
    result = capped(tmp_path / "t.xlsx")
    assert result.returncode == 2 and "XFD9" in result.stderr


def test_a_parquet_file_that_unpacks_beyond_the_cap_is_refused(tmp_path):
    zeros = pa.table({name: np.zeros(10**7) for name in "xy"})
    with pq.ParquetWriter(tmp_path / "t.parquet", zeros.schema) as writer:
        for _ in range(20):
            writer.write_table(zeros)
    result = capped(tmp_path / "t.parquet")
    assert result.returncode == 2 and "memory" in result.stderr


def test_only_the_columns_used_are_read_from_parquet_and_count_towards_the_cap(tmp_path):
    rows = 100_000
    random = np.random.default_rng(0)
    used = pd.DataFrame({"x": random.normal(size=rows), "y": random.normal(size=rows)})
    # The noise makes the file too large to be held whole.
    others = {f"zero{number}": np.zeros(rows) for number in range(600)} | {f"noise{number}": random.random(rows) for number in range(25)}
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table(others | dict(used.items())), path)
    assert "memory" in capped(path).stderr
    damaged = pq.read_metadata(path).row_group(0).column(610)
    with open(path, "r+b") as file:
        file.seek(damaged.dictionary_page_offset)
        file.write(bytes(64))
    slope = np.polyfit(used.x, used.y, 1)[0]
    columns = ["--columns", "x", "--label", "y", "--loss", "squared", "--algorithm", "newton", "--l2", "0"]
    for command, flags in [("simulate", ["--formula", "y ~ x"]), ("simulate", columns), ("cluster", ["--formula", "y ~ x"])]:
        result = capped(path, *flags, "--out", tmp_path / "out", command=command)
        assert result.returncode == 0, result.stderr
        assert peeropt.load_model(tmp_path / "out").weights == pytest.approx([slope], rel=1e-9)
    assert "cannot be read" in capped(path, "--formula", "y ~ noise10").stderr


def test_declared_levels_give_the_order_and_the_reference():
    run = peeropt.simulate(FRAME, label="y", columns=["group"], levels={"group": ["south", "Zürich", "north"]}, secure=True, **FIT)
    assert list(run.coefficients["term"]) == ["(intercept)", "group=Zürich", "group=north"]


def test_a_node_keeps_its_policy(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    subprocess.run([COMMAND, "init", "--topology", "ring:1", "--out", tmp_path, "--base-port", port], check=True)
    (tmp_path / "policy.toml").write_text("columns = ['dose', 'y']")
    site = {"topology": tmp_path / "topology.toml", "name": 0, "key": tmp_path / "keys/0.key", "policy": tmp_path / "policy.toml"}
    job = {"label": "y", "algorithm": "newton", "progress": False}
    assert list(peeropt.node(FRAME, **site, **job).coefficients["term"]) == ["(intercept)", "dose"]
    with pytest.raises(ValueError, match="`group`, which this site's policy does not list"):
        peeropt.node(FRAME, columns=["group"], **site, **job)


def test_odd_cells_of_a_frame_are_those_of_its_files(tmp_path):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME["visits"].astype(int) % 3, "D")
    frame = FRAME[["y"]].assign(day=days, word=np.resize(["a", "", " b"], len(FRAME)))[FRAME["dose"] > 3].iloc[::-1].iloc[[0, 2, 1, *range(3, 50)]]
    frame.to_csv(tmp_path / "t.csv", index=False)
    expected = peeropt.simulate(tmp_path / "t.csv", label="y", **FIT).coefficients
    for source in (frame, pl.from_pandas(frame), pa.Table.from_pandas(frame), pa.Table.from_pandas(frame).select(["y", "day", "word"])):
        pd.testing.assert_frame_equal(peeropt.simulate(source, label="y", **FIT).coefficients, expected)
    with pytest.raises(ValueError, match="missing"):
        peeropt.simulate(FRAME[["dose"]], np.ma.array(FRAME["y"], mask=FRAME["smoker"]), **FIT)


def test_a_decimal_comma_is_read_in_frames_and_parquet(tmp_path):
    frame = FRAME[["y"]].assign(x=[f"{dose:.3f}".replace(".", ",") for dose in FRAME["dose"]])
    frame.to_parquet(tmp_path / "t.parquet")
    expected = peeropt.simulate(FRAME[["dose", "y"]], **FIT).model.weights
    for source in (frame, tmp_path / "t.parquet"):
        np.testing.assert_array_equal(peeropt.simulate(source, label="y", decimal="comma", **FIT).model.weights, expected)
        with pytest.raises(ValueError, match="for a decimal comma"):
            peeropt.simulate(source, label="y", **FIT)


def test_a_model_of_a_matrix_takes_a_polars_frame_in_order():
    X = FRAME[["dose", "strength"]]
    model = peeropt.simulate(X.to_numpy(), FRAME["y"], **FIT).model
    np.testing.assert_array_equal(model.predict(pl.from_pandas(X)), model.predict(X.to_numpy()))


def test_a_total_of_unsaved_formulas_and_its_footnote_are_no_rows(tmp_path):
    book = openpyxl.Workbook()
    rows = [["ward", "x", "y"], *(["ab"[row % 2], row % 7, row * row % 11 + 0.5] for row in range(30))]
    for row in [*rows, ["Total", "=SUM(B2:B31)", "=SUM(C2:C31)"], ["Source: the registry"]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert peeropt.simulate(tmp_path / "t.xlsx", **FIT).summary["rows"] == 30
