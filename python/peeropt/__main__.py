"""The `peeropt` command."""

import shutil
import signal
import sys
import sysconfig
from pathlib import Path

from . import _native


def main() -> None:
    # The command sees to Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    executable = sys.argv[0]
    if Path(executable).name == "__main__.py":
        executable = shutil.which("peeropt", path=sysconfig.get_path("scripts")) or "peeropt"
    sys.exit(_native.run_command(executable, ["peeropt", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
