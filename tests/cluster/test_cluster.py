"""Everything here runs on a real cluster of two worker processes on loopback."""

import os
import re
import signal
import socket
import sys
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from cli_helpers import run
from models import ROOT, example, forced_oscillator, walk
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import gicodegen
from gicodegen import DataError, GicodegenError, GicodegenWarning
from gicodegen.cluster import blocks, connect, folder, remote_objective
from gicodegen.fitting.objective import Objective
from gicodegen.runtime.data.dataset import read_dataset

distributed = pytest.importorskip("distributed", reason="the extra gicodegen[dask] is not installed")
dask = pytest.importorskip("dask")

ARRAYS = (
    *("times", "means", "covariances", "variances", "log_likelihood", "rejected", "innovations"),
    *("innovation_variances", "innovation_covariances", "nis", "lag_one_covariances", "draws"),
)


@pytest.fixture(scope="module")
def client():
    # Even with no dashboard the scheduler opens an HTTP port, by default a fixed one.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        connect(cluster.scheduler_address) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    """So that a little data makes many tasks."""
    monkeypatch.setattr(blocks, "TASK_SIZE", 2000)
    monkeypatch.setattr(folder, "SHARE_ROWS", 100)


@pytest.fixture(scope="module")
def y():
    readings = example("vanderpol").simulate(40, runs=30, seed=0).y
    readings[3, 5:9, 0] = np.nan
    return readings


def assert_same(remote, local):
    for name in ARRAYS:
        found, expected = getattr(remote, name), getattr(local, name)
        if expected is None:
            assert found is None, name
        else:
            assert_allclose(found, expected, rtol=1e-8, atol=1e-9, strict=True, err_msg=name)
    assert remote.failures == local.failures


def one_worker(client):
    """A context in which all tasks go to the same worker."""
    return dask.annotate(workers=[min(client.nthreads())], allow_other_workers=False)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("filter", {"innovations": True, "gate": 0.99}),
        ("smooth", {"lag_one": True, "draws": 3, "seed": 5}),
        ("smooth", {"covariances": "diagonal", "params": {"A": np.linspace(95, 105, 30)}}),
    ],
)
def test_a_batch_gives_what_it_gives_locally(client, y, kind, options):
    method = getattr(example("vanderpol"), kind)
    remote, local = method(y, client=client, **options), method(y, **options)
    assert_same(remote, local)
    assert_allclose(remote.series(17).forecast(3).means, local.series(17).forecast(3).means)


def test_one_series_gives_the_exact_answer(client):
    result = walk("numpy").smooth([0, 2, 4], client=client)
    assert_allclose(result.means[:, 0], np.array([8, 24, 38]) / 13)


def test_iterating_reports_each_series(client, y):
    remote, local = (example("vanderpol").smooth(y, iterations=50, client=where) for where in (client, None))
    assert local.convergence.converged.all() and len(set(local.convergence.iterations)) > 1
    assert_same(remote, local)
    assert_array_equal(remote.convergence.iterations, local.convergence.iterations)
    assert_allclose(remote.convergence.change, local.convergence.change, atol=1e-8)


@pytest.mark.parametrize("at", [None, [0.25, 0.5, 9.0]])
def test_a_long_table_of_uneven_series(client, at):
    random = np.random.default_rng(1)
    keys = random.permutation(np.repeat(list("abcde"), [4, 9, 4, 6, 1]))
    times = np.array([(keys[:row] == key).sum() * 0.3 for row, key in enumerate(keys)])
    table = {"unit": keys, "t": times, "position": np.empty(24), "a": random.normal(size=24)}
    estimator = forced_oscillator("numpy", max_step=0.1)
    for rows in (keys == key for key in "abcde"):
        known = {"times": times[rows], "inputs": {"a": table["a"][rows]}}
        table["position"][rows] = estimator.simulate(rows.sum(), seed=random, **known).y[:, 0]
    options = {"by": "unit", "times": "t", "at": at, "draws": 2, "seed": 1}
    remote, local = estimator.smooth(table, client=client, **options), estimator.smooth(table, **options)
    assert list(remote) == list(local)
    for key in local:
        assert_same(remote[key], local[key])
    assert remote.to_frame()["unit"].equals(local.to_frame()["unit"])


def test_draws_do_not_depend_on_the_workers_and_no_two_series_share_them(client):
    def draws():
        return walk("numpy").smooth(np.zeros((40, 200, 1)), draws=1, seed=3, client=client).draws

    with one_worker(client), distributed.get_task_stream(client) as stream:
        alone = draws()
    assert len({task["worker"] for task in stream.data}) == 1
    assert_array_equal(draws(), alone)
    assert len(np.unique(alone[:, 0, 0, 0])) == 40


def test_a_failure_stays_with_its_series(client, y):
    y = y.copy()
    y[22, 10] = 1e200
    with pytest.warns(GicodegenWarning, match="1 of 30 series failed.*series 22, row 1"):
        remote = example("vanderpol").smooth(y, client=client)
    assert list(remote.failures) == [22]
    assert np.isfinite(remote.means).all(axis=(1, 2)).tolist() == [series != 22 for series in range(30)]


def test_a_fit_finds_the_local_maximum(client, y):
    estimator = example("vanderpol", "numpy")
    options = {"free": ["A"], "params": {"A": 95}}
    remote, local = (
        estimator.fit(y[:12, :20], client=client, **options),
        estimator.fit(y[:12, :20], **options),
    )
    assert remote.params == pytest.approx(local.params, rel=1e-7)
    assert remote.log_likelihood == pytest.approx(local.log_likelihood, rel=1e-12)
    assert_allclose(remote.covariance, local.covariance, rtol=1e-4)
    assert (remote.series, remote.readings) == (12, 12 * 20 * 2 - 4)


def test_a_comparison_does_not_depend_on_the_workers(client):
    def scores(where):
        options = {"steps": 20, "runs": 300, "seed": 2, "methods": ["gi"], "progress": False}
        table = gicodegen.compare(example("vanderpol", "numpy"), client=where, **options).to_frame()
        return table.select(pl.exclude("^.*(time|seconds).*$"))

    with one_worker(client):
        alone = scores(client)
    assert scores(client).equals(alone)
    assert scores(None).equals(alone)


class DiesHalfway(distributed.WorkerPlugin):
    """Kills its own process, with no farewell, when it has finished some tasks and starts another."""

    def __init__(self, mark):
        self.mark, self.finished = mark, 0

    def transition(self, key, start, finish, **_):
        self.finished += (start, finish) == ("executing", "memory")
        if finish == "executing" and self.finished >= 4:
            try:
                self.mark.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture
def death(client, tmp_path):
    """One worker will die, and leave this file. Its nanny starts another."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    client.register_plugin(DiesHalfway(tmp_path / "died"), name="death")
    yield tmp_path / "died"
    with suppress(TimeoutError):  # Once in a while the nanny starts none, and one worker will do.
        client.wait_for_workers(2, timeout=30)
    client.unregister_worker_plugin("death")


def test_nothing_is_lost_when_a_worker_is_killed(client, y, death):
    y, options = np.tile(y, (4, 1, 1)), {"draws": 1, "seed": 0}
    remote = example("vanderpol").smooth(y, client=client, **options)
    assert death.exists()
    assert_same(remote, example("vanderpol").smooth(y, **options))


def test_the_data_of_a_fit_outlive_their_worker(client, y, death):
    engine = example("vanderpol", "numpy")._engine
    problems, values = read_dataset(engine.manifest, y).problems, np.array([0.011])
    remote, local = remote_objective(client, engine, problems, [0], None), Objective(engine, problems, [0])
    found = [remote(values) for _ in range(3)]
    assert death.exists()
    assert len({(each.log_likelihood, *each.gradient) for each in found}) == 1
    assert found[0].log_likelihood == pytest.approx(local(values).log_likelihood, rel=1e-12)
    assert_allclose(found[0].gradient, local(values).gradient, rtol=1e-10)


def test_a_scheduler_that_is_not_there():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    with pytest.raises(GicodegenError, match=f"cannot connect .*{address}"), connect(address, timeout=0.2):
        pass
    with pytest.raises(DataError, match="address is empty"), connect(" "):
        pass


def test_without_dask_the_error_names_the_extra(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(GicodegenError, match=r"dask\[distributed\]"), connect(client.scheduler.address):
        pass


def test_what_is_no_client_is_refused(client):
    with pytest.raises(DataError, match="client must be"):
        walk("numpy").smooth([1.0], client=client.scheduler.address)
    with connect(client.scheduler.address) as closed:
        pass
    with pytest.raises(GicodegenError, match="closed"):
        walk("numpy").smooth([1.0], client=closed)


def test_workers_with_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr("gicodegen.cluster.tasks.installed_version", lambda: "0.0.0")
    with pytest.raises(GicodegenError, match="same version"):
        walk("numpy").smooth([1.0], client=client)


@pytest.fixture
def table(y):
    """Twelve series of 20 to 31 rows, interleaved. The later ones have fractional times."""
    rows = [
        (f"{series:03}", row * (1 if series < 6 else 0.5), *y[series, row])
        for row in range(31)
        for series in range(12)
        if row < 20 + series
    ]
    schema = {"unit": pl.String, "t": pl.Float64, "position": pl.Float64, "Velocity": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row")


def write_folder(table, path):
    """Every series is split over many files, and part.10 sorts before part.2 as text."""
    path.mkdir()
    for number, part in enumerate(table.iter_slices(26)):
        part.write_parquet(path / f"part.{number}.parquet")
    return path


def command(name, data, *more):
    model = ROOT / "generated" / "vanderpol"
    return run(name, model, data, "--backend", "numpy", "--by", "unit", "--time", "t", *more)


def read_parts(path):
    return pl.read_parquet(path / "*.parquet").sort("unit", maintain_order=True)


@pytest.fixture
def scheduler(client):
    return ("--scheduler", client.scheduler.address)


@pytest.mark.parametrize(
    ("name", "options", "on_cluster"),
    [
        ("smooth", ("--iterations", 2, "--fitted"), True),
        ("filter", ("--gate", 0.9, "--innovations", "--param", "A=30"), True),
        ("smooth", (), False),
    ],
)
def test_a_folder_gives_what_one_file_gives(scheduler, table, tmp_path, name, options, on_cluster):
    table.write_parquet(tmp_path / "all.parquet")
    local = command(name, tmp_path / "all.parquet", "-o", tmp_path / "local.parquet", *options)
    data = write_folder(table, tmp_path / "logs [1]")
    remote = command(name, data, "-o", tmp_path / "out", *options, *scheduler * on_cluster)
    assert remote.status == local.status == 0
    assert "306 rows in 12 series, 4 readings missing" in remote.err
    assert remote.err.splitlines()[-3:] == local.err.splitlines()[-3:]
    assert len(list((tmp_path / "out").iterdir())) == 4
    expected = pl.read_parquet(tmp_path / "local.parquet").sort("unit", maintain_order=True)
    assert_frame_equal(read_parts(tmp_path / "out"), expected, rel_tol=1e-9)


def test_a_header_is_never_taken_for_a_pattern(table, tmp_path):
    data = write_folder(table.head(30).rename({"unit": "^u.*$", "t": "*"}), tmp_path / "logs")
    assert command("filter", data, "-o", tmp_path / "out", "--by", "^u.*$", "--time", "*").status == 0
    assert pl.read_parquet(tmp_path / "out").columns[:3] == ["^u.*$", "*", "x"]


def spoiled(table):
    for unit, t, name, x in [
        ("001", 7, "position", np.inf),
        ("004", 9, "t", 2),
        ("010", 5, "position", 1e200),
    ]:
        table = table.with_columns(pl.when(unit=unit, t=t).then(x).otherwise(name).alias(name))
    return table


def test_bad_series_are_named_and_the_rest_finish(scheduler, table, tmp_path):
    command("smooth", write_folder(table, tmp_path / "good"), "-o", tmp_path / "expected")
    data = write_folder(spoiled(table), tmp_path / "logs")
    outcome = command("smooth", data, "-o", tmp_path / "out", *scheduler)
    errors = [line for line in outcome.err.splitlines() if line.startswith("error")]
    assert outcome.status == 1 and len(errors) == 3
    # Rows 7 * 12 + 1 and 9 * 12 + 4 of the table, in files of 26.
    assert (
        f"'001' failed at row 8 of {data / 'part.3.parquet'}, column 'position': the value is inf"
        in errors[0]
    )
    assert f"'004' failed at row 9 of {data / 'part.4.parquet'}: the time stamp lies before" in errors[1]
    assert re.search(r"'010' failed at row \d+ of .*part\.[45]\.parquet", errors[2])
    found, is_good = read_parts(tmp_path / "out"), ~pl.col("unit").is_in(["001", "004", "010"])
    assert_frame_equal(found.filter(is_good), read_parts(tmp_path / "expected").filter(is_good), rel_tol=1e-9)
    assert found.filter(~is_good).select("unit", "x").unique().rows() == [("010", None)]


def test_a_fit_to_a_folder_leaves_out_bad_series(scheduler, table, tmp_path):
    table = table.head(144)
    table.filter(~pl.col("unit").is_in(["001", "004", "010"])).write_parquet(tmp_path / "good.parquet")
    data, options = write_folder(spoiled(table), tmp_path / "logs"), ("--free", "A", "--bound", "A=0:")
    assert command("fit", tmp_path / "good.parquet", *options, "-o", tmp_path / "local.json").status == 0
    outcome = command("fit", data, *options, "-o", tmp_path / "remote.json", *scheduler)
    assert outcome.status == 1
    assert sorted(re.findall(r"series '(\d+)' failed", outcome.err)) == ["001", "004", "010"]
    remote, local = (gicodegen.Fit.load(tmp_path / name) for name in ("remote.json", "local.json"))
    assert remote.params == pytest.approx(local.params, rel=1e-7)
    assert (remote.series, remote.readings) == (9, local.readings)
    assert "3 series failed" in remote.notes[-1]
    assert "also uses" in command("fit", data, *options, "-o", data / "part.1.parquet").err


def test_a_folder_loses_nothing_when_a_worker_is_killed(scheduler, table, tmp_path, death):
    data = write_folder(table, tmp_path / "logs")
    assert command("filter", data, "-o", tmp_path / "out", *scheduler).status == 0
    assert death.exists()
    command("filter", data, "-o", tmp_path / "expected")
    assert_frame_equal(read_parts(tmp_path / "out"), read_parts(tmp_path / "expected"))


def test_a_rerun_replaces_only_its_own_parts_and_only_if_it_finishes(table, tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in out.iterdir()}

    out, few = tmp_path / "out", write_folder(table.head(30), tmp_path / "few")
    command("filter", write_folder(table, tmp_path / "logs"), "-o", out)
    before = contents()
    all_bad = write_folder(table.head(30).with_columns(position=np.inf), tmp_path / "bad")
    assert "every series failed" in command("filter", all_bad, "-o", out).err
    assert contents() == before
    assert command("filter", few, "-o", out).status == 0
    assert len(read_parts(out)) == 30

    (out / "mine.parquet").write_text("precious")
    before = contents()
    assert "'mine.parquet', which gicodegen did not write" in command("filter", few, "-o", out).err
    assert contents() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("-", "-o", "out"), "standard input is not a folder"),
        (("logs/part.0.parquet", "-o", "out"), "is not a folder"),
        (("logs",), "Name a folder with --out"),
        (("logs", "-o", "logs/out"), "would read it as data"),
        (("logs", "-o", "out", "--plot", "a.png"), "--plot does not work on a folder"),
        (("logs", "-o", "out", "--lag", 2), "--lag does not work on a folder"),
        (("logs", "-o", "out", "--sheet", "a"), "--sheet does not apply"),
        (("logs", "-o", "out", "--column", "position=p"), "part.0.parquet fits 'p'"),
    ],
)
def test_options_that_cannot_work_are_refused(scheduler, table, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_folder(table.head(9), tmp_path / "logs")
    outcome = command("filter", *arguments, *scheduler)
    assert outcome.status == 1 and message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["logs"]


@pytest.mark.parametrize(
    ("keys", "message"), [([1.0], "would be two series"), (["a", None], "row 2 of"), (None, "damaged")]
)
def test_a_file_that_no_series_can_be_blamed_for_stops_the_run(table, tmp_path, keys, message):
    data = write_folder(table.head(9), tmp_path / "logs")
    (data / "odd.parquet").write_text("PAR1")
    if keys:
        table.head(len(keys)).with_columns(unit=pl.Series(keys)).write_parquet(data / "odd.parquet")
    outcome = command("filter", data, "-o", tmp_path / "out")
    assert outcome.status == 1 and message in outcome.err and "odd.parquet" in outcome.err


def test_a_mixture_gives_what_it_gives_locally(client):
    tone, options = example("tone"), {"components": 4, "draws": 2, "seed": 1}
    y = tone.simulate(48, runs=60, seed=0).y
    remote, local = tone.smooth(y, client=client, **options), tone.smooth(y, **options)
    assert_same(remote, local)
    assert_allclose(remote.quantiles(0.9), local.quantiles(0.9))
