"""Gives PyTensor and ArviZ a folder to write to when the home directory is read-only."""

import atexit
import configparser
import os
import shutil
import tempfile


def _is_placed_by_file() -> bool:
    """Say whether PyTensor's settings file names a folder; its flags would prevail over that."""
    settings = configparser.RawConfigParser(strict=False)
    paths = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    try:
        settings.read(map(os.path.expanduser, paths))
    except configparser.Error:  # PyTensor will say what is wrong with it.
        return False
    return any(settings.has_option("global", key) for key in ("base_compiledir", "compiledir"))


def stand_in_for_read_only_home() -> None:
    """Point their caches at a temporary folder, unless the user has placed them already."""
    if os.name != "posix" or os.access(os.path.expanduser("~"), os.W_OK):
        return
    folder = tempfile.mkdtemp(prefix="pymc_alloc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ.setdefault("XDG_CACHE_HOME", folder)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not _is_placed_by_file():
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")


# On import, because both libraries read these settings when they are first imported.
stand_in_for_read_only_home()
