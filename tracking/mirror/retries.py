"""Repeats the requests that a server turned away, as soon as it allows.

MLflow's own repeats stay off. They would also repeat a request that creates a run, although the server may
have carried it out before it failed.
"""

import itertools
import time
from contextlib import suppress
from functools import cache
from typing import Any

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

TOO_MANY_REQUESTS = 429
PASSING = (408, 502, 503, 504)
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.1, 5.0
MOST_REPEATS = 8  # after a passing fault; about 16 s in all
MOST_RECONNECTS = 3
PATIENCE_SECONDS = 120.0  # with a server that limits the rate


class _RateLimit:
    """The time before which no thread of this process may send."""

    def __init__(self) -> None:
        self._until = 0.0

    def hold(self, seconds: float) -> None:
        self._until = max(self._until, time.monotonic() + seconds)

    def wait(self) -> None:
        while (left := self._until - time.monotonic()) > 0:
            time.sleep(left)


@cache
def repeat_requests() -> None:
    """Make every request of this process patient. It is for the mirror's own process only."""
    send, limit = HTTPAdapter.send, _RateLimit()

    def send_patiently(adapter: HTTPAdapter, request: Any, *arguments: Any, **options: Any) -> Any:
        adapter.max_retries = Retry(0, read=False)  # or urllib3 raises in place of the answer
        repeatable, began, faults = not request.path_url.endswith("/runs/create"), time.monotonic(), 0
        for attempt in itertools.count():
            limit.wait()
            if attempt and hasattr(request.body, "seek"):
                requests.utils.rewind_body(request)
            pause = min(FIRST_PAUSE_SECONDS * 2 ** min(attempt, 10), LONGEST_PAUSE_SECONDS)
            try:
                answer = send(adapter, request, *arguments, **options)
            except requests.ConnectionError as error:
                faults += 1
                if faults > MOST_RECONNECTS or not repeatable or isinstance(error, requests.Timeout):
                    raise
                time.sleep(pause)
                continue
            if answer.status_code not in (TOO_MANY_REQUESTS, *PASSING):
                return answer
            answer.close()
            asked, throttled = _retry_after(answer), answer.status_code == TOO_MANY_REQUESTS
            said = f"the server answers {answer.status_code} {answer.reason}"
            if time.monotonic() + (asked or pause) > began + PATIENCE_SECONDS:
                raise requests.ConnectionError(said + (f", and asks to wait {asked:.0f} s" if asked else ""))
            if asked or throttled:
                limit.hold(asked or pause)
            else:
                time.sleep(pause)
            faults += not throttled  # a request that was throttled has not been carried out
            if not throttled and (faults > MOST_REPEATS or not repeatable):
                raise requests.ConnectionError(said)
        return None

    HTTPAdapter.send = send_patiently  # type: ignore[method-assign, assignment]


def may_pass(error: BaseException | None) -> bool:
    """Tell whether an error, or one that led to it, is a fault of the connection and no refusal."""
    while error and not isinstance(error, requests.ConnectionError | requests.Timeout):
        error = error.__cause__ or error.__context__
    return error is not None


def _retry_after(answer: requests.Response) -> float:
    with suppress(InvalidHeader):
        return Retry().parse_retry_after(answer.headers.get("Retry-After", "0"))
    return 0.0
