"""Tasks on public recordings, which are downloaded from their makers. Nothing else goes online."""

import logging
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote, urlsplit

from tqdm import tqdm

from benchbench.contracts.grouped import GroupedTask
from benchbench.contracts.series import Series
from benchbench.errors import InputError
from benchbench.files import cache_folder

GITHUB = "https://raw.githubusercontent.com"
_PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Source:
    """Files in a repository on GitHub, at one commit."""

    repository: str
    """`OWNER/NAME`."""
    commit: str
    files: Mapping[str, str]
    """The SHA-256 of each file, by its path in the repository."""
    terms: str
    """The licence, and whom to credit."""

    @property
    def folder(self) -> Path:
        """Where the files are kept: under `BENCHBENCH_DATA`, or else in the cache."""
        root = os.environ.get("BENCHBENCH_DATA") or cache_folder() / "recordings"
        return Path(root).expanduser().absolute() / self.repository / self.commit

    def fetch(self) -> Path:
        """Download the files that are not there yet, check every hash, and return the folder."""
        missing = [name for name in self.files if not self._is_there(name)]
        if missing:
            base = os.environ.get("BENCHBENCH_MIRROR", "").rstrip("/") or GITHUB
            print(
                f"Downloading {len(missing)} of the files of {self.repository} from "
                f"{urlsplit(base).hostname or base} to {self.folder}.\nTerms: {self.terms}",
                file=sys.stderr,
                flush=True,
            )
            for name in tqdm(missing, desc=self.repository, unit="file"):
                self._download(base, name)
        return self.folder

    def _is_there(self, name: str) -> bool:
        import pooch

        path = self.folder / name
        try:
            if not path.exists():
                return False
            if pooch.file_hash(str(path)) == self.files[name]:
                return True
        except OSError as error:
            raise self._failure(name, f"cannot be read ({error.strerror})") from None
        if os.environ.get("BENCHBENCH_DATA"):  # the user's own folder, where nothing is replaced
            raise self._failure(name, "has the wrong hash. Delete it to have it downloaded again")
        return False

    def _download(self, base: str, name: str) -> None:
        import pooch
        import requests

        path = self.folder / name
        url = f"{base}/{self.repository}/{self.commit}/{quote(name)}"
        pooch.get_logger().setLevel(logging.WARNING)
        downloader = pooch.HTTPDownloader(timeout=_PATIENCE_SECONDS, chunk_size=2**16)
        try:
            pooch.retrieve(url, self.files[name], path.name, path.parent, downloader=downloader)
        except requests.HTTPError as error:
            answer = getattr(error.response, "status_code", "an error")
            raise self._failure(name, f"was not downloaded: the server said {answer}") from None
        except requests.exceptions.ChunkedEncodingError:
            raise self._failure(name, "was cut short on its way here") from None
        except requests.RequestException as error:
            problem = f"was not downloaded: {base} cannot be reached ({type(error).__name__})"
            raise self._failure(name, problem) from None
        except ValueError:
            raise self._failure(name, "arrived with the wrong hash, and was not kept") from None
        except OSError as error:
            raise self._failure(name, f"cannot be written ({error.strerror or error})") from None

    def _failure(self, name: str, problem: str) -> InputError:
        path = self.folder / name
        return InputError(
            f"{path.name} {problem}. You can get it from "
            f"{GITHUB}/{self.repository}/{self.commit}/{quote(name)} and put it in {path.parent}"
        )


class RecordedTask(GroupedTask):
    """A task that derives its groups from the files of a `Source`."""

    source: ClassVar[Source]
    default_repeats = 10

    def derive(self, folder: Path) -> Sequence[Series]:
        """Make each group's series from the makers' files, which are under `folder`."""
        raise NotImplementedError(f"{type(self).__name__} needs `derive`.")

    def load_groups(self) -> Sequence[Series]:
        return self.derive(self.source.fetch())
