import subprocess
import sys
import tempfile
from pathlib import Path

import npe2

import napari_tv as tv
from napari_tv.cli import demo, main


def loaded_after(code):
    script = f"import sys, napari_tv as tv; {code}; print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    return set(printed.decode().split())


def test_importing_loads_nothing_heavy():
    assert not loaded_after("pass") & {"numpy", "numba", "napari", "qtpy"}


def test_the_core_and_the_demo_s_picture_load_no_viewer():
    code = "tv.denoise([0, 1, 0], 0.1); tv.io; import napari_tv.cli.demo"
    assert not loaded_after(code) & {"napari", "qtpy", "xarray"}


def test_every_public_name_resolves():
    assert all(getattr(tv, name) for name in tv.__all__)


def test_the_manifest_is_valid():
    manifest = npe2.PluginManifest.from_distribution("napari-tv")
    manifest.validate_imports()
    assert manifest.display_name == "Total Variation"
    assert manifest.contributions.menus["napari/layers/filter"]


def test_the_demo_writes_a_picture_without_a_display(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert main(["demo"]) == 0
    (picture,) = tmp_path.glob("*.png")
    assert picture.name in capsys.readouterr().out


def test_the_demo_s_picture_goes_elsewhere_if_the_folder_is_read_only(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "touch", refuse)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert demo.new_picture().parent.parent == tmp_path
