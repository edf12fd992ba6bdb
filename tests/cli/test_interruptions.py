"""A run that is killed, or that loses a worker, still gives the undisturbed result."""

import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import zarr
from distributed import LocalCluster

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.io import images
from tests.helpers import blocks

IMAGE = blocks((640, 640)).astype(np.float32)


@pytest.fixture
def command(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(100, 100))
    files = [str(tmp_path / "in.zarr"), "-o", str(tmp_path / "out.ome.zarr")]
    return ["denoise", *files, "--weight", "0.1", "--tile", "64"]


def marks(folder):
    return set(folder.glob("out.ome.zarr.partial/.tiles/*-*"))


def wait_for_some_tiles(folder):
    deadline = time.monotonic() + 120
    while len(marks(folder)) < 10:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_undisturbed(folder):
    found = images.read_image(folder / "out.ome.zarr")
    # Freshly compiled kernels may round otherwise than those loaded from the cache.
    np.testing.assert_allclose(
        found.data, tv.tiled("denoise", IMAGE, weight=0.1, tile=64), atol=1e-6
    )
    np.testing.assert_allclose(
        found.levels[0], found.data[:].reshape(320, 2, 320, 2).mean((1, 3)), atol=1e-6
    )


def test_a_killed_run_goes_on(command, tmp_path):
    code = "from napari_tv.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, *command], stderr=subprocess.DEVNULL) as run:
        wait_for_some_tiles(tmp_path)
        run.kill()
    assert not (tmp_path / "out.ome.zarr").exists()
    chunk = min(marks(tmp_path)).name.replace("-", "/")
    written = (tmp_path / "out.ome.zarr.partial/0" / chunk).stat().st_mtime_ns
    assert main(command) == 0
    assert (tmp_path / "out.ome.zarr/0" / chunk).stat().st_mtime_ns == written
    assert_undisturbed(tmp_path)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker(command, tmp_path):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        victim = psutil.Process(cluster.workers[0].pid)

        def kill():
            wait_for_some_tiles(tmp_path)
            victim.kill()

        (killer := threading.Thread(target=kill, daemon=True)).start()
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
        killer.join()
        assert not psutil.wait_procs([victim], timeout=30)[1]
        np.save(tmp_path / "small.npy", IMAGE[:40])
        files = [str(tmp_path / "small.npy"), "-o", str(tmp_path / "out")]
        assert main(["denoise", *files, "--scheduler", cluster.scheduler_address]) == 0
    assert_undisturbed(tmp_path)
    np.testing.assert_allclose(
        np.load(tmp_path / "out/small.npy"), tv.denoise(IMAGE[:40]), atol=1e-5
    )
