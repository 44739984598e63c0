"""What is said and stored about things that went wrong."""

import getpass
import re
import socket
from contextlib import suppress

_LONGEST_REASON = 500
_QUOTED_PATH = re.compile(r"""(['"])(?:/|[A-Za-z]:\\)[^'"\n]*[/\\]([^'"\n/\\]*)\1""")
_BARE_PATH = re.compile(r"(?<![\w.)\]/])(?:file://)?(?:/|[A-Za-z]:\\)(?:[^\s/\\'\"]+[/\\])*(?=\S)")


def reason(error: BaseException) -> str:
    """Describe an exception in one line that is fit to publish."""
    return anonymous(f"{type(error).__name__}: {error}".removesuffix(": "))


def anonymous(text: str) -> str:
    """Cut paths to their last part, and remove the names of this machine and its user."""
    text = _BARE_PATH.sub("", _QUOTED_PATH.sub(r"\1\2\1", text))
    host = socket.gethostname()
    names = {host: "<host>", host.partition(".")[0]: "<host>"}
    with suppress(KeyError, OSError):  # containers often run under a user that has no name
        names[getpass.getuser()] = "<user>"
    # `root` identifies nobody, and is a word that numerical errors use.
    for name in sorted(names.keys() - {"", "root"}, key=len, reverse=True):
        text = re.sub(rf"(?<![\w<]){re.escape(name)}(?![\w>])", names[name], text)
    text = " ".join(text.encode(errors="replace").decode().split())
    return text if len(text) <= _LONGEST_REASON else text[: _LONGEST_REASON - 3] + "..."
