"""Gets one file over HTTP. urllib3 tries again when the server is busy or hangs up."""

from urllib.parse import urlsplit

_TIMEOUT_SECONDS = 30
_LONGEST_PAUSE_SECONDS = 30
_BUSY_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class TransferError(Exception):
    """A file did not arrive. The message says why, and follows the file's name in a sentence."""


def download(url: str) -> bytes:
    """Return the content at `url`, or raise `TransferError`."""
    # Imported here, since every command imports this module and few of them download.
    import requests
    from requests.adapters import HTTPAdapter
    from urllib3 import Retry

    retry = Retry(
        total=4,  # GitHub limits anonymous downloads, so a busy server is asked five times
        connect=0,  # with no network at all, say so at once
        backoff_factor=1,
        status_forcelist=_BUSY_STATUSES,
        retry_after_max=_LONGEST_PAUSE_SECONDS,
        raise_on_status=False,
    )
    try:
        with requests.Session() as session:
            session.mount(f"{urlsplit(url).scheme}://", HTTPAdapter(max_retries=retry))
            response = session.get(url, timeout=_TIMEOUT_SECONDS)
    except requests.exceptions.ChunkedEncodingError:
        raise TransferError("was cut short on its way here") from None
    except (requests.RequestException, ValueError) as error:
        problem = f"{urlsplit(url).hostname or url} cannot be reached ({type(error).__name__})"
        raise TransferError(f"was not downloaded: {problem}") from None
    if response.ok:
        return response.content
    status, wait = response.status_code, response.headers.get("Retry-After", "")
    problem = f"was not downloaded: the server said {status}"
    # GitHub may also signal its rate limit with a 403, which then names a wait.
    if status == 429 or (status == 403 and wait):
        advice = f"Wait {wait} s" if wait.isdigit() else "Wait for up to an hour"
        problem += f", for its rate limit. {advice}, or set BENCHBENCH_MIRROR to a mirror's URL"
    raise TransferError(problem)
