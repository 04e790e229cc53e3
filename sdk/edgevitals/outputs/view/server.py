"""The page's web server, on a thread of its own.

A viewer asks for each picture and state in turn, so a slow one gets fewer and nothing queues.
"""

import asyncio
import base64
import errno
import hashlib
import ipaddress
import json
import re
import secrets
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from threading import Thread
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from edgevitals.errors import UsageError
from edgevitals.outputs.view.board import Board, Snapshot

LONGEST_WAIT_S = 2.0
MOST_CONNECTIONS = 64
_POLL_S = 0.02
_JOIN_S = 0.5

Endpoint = Callable[[Request], Awaitable[Response]]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(host: str, ports: Sequence[int]) -> socket.socket:
    """On the first of the ports that is free."""
    family = socket.AF_INET6 if ":" in str(host) else socket.AF_INET
    try:
        if not host:  # which would mean every address
            raise TypeError
        return socket.create_server((host, ports[0]), family=family)
    except (TypeError, ValueError):
        raise UsageError(f"the view's host is {host!r}; give an address, as 127.0.0.1.") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE and ports[1:]:
            return listen(host, ports[1:])
        reason = str(error.strerror).partition(" (while")[0]
        raise UsageError(
            f"the view cannot listen on {host}, port {ports[0]}: {reason}. "
            "Give a free port, and an address of this machine."
        ) from None


def page_address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _page() -> tuple[str, dict[str, str]]:
    """As one file, with headers that let it run its own script and load nothing from elsewhere."""
    page, style, script = (
        (Path(__file__).parent / f"page.{suffix}").read_text(encoding="utf-8")
        for suffix in ("html", "css", "js")
    )
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        for text in (style, script)
    )
    headers = {
        "Content-Security-Policy": "default-src 'none'; connect-src 'self'; img-src data:; "
        f"style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; "
        "base-uri 'none'; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }
    return page.replace("/* page.css */", style).replace("/* page.js */", script), headers


def _json(values: dict[str, Any]) -> Response:
    # In ASCII, since a file's name need not be valid UTF-8.
    return Response(json.dumps(values), media_type="application/json")


class Server:
    def __init__(self, board: Board, listener: socket.socket, token: str | None) -> None:
        self._board, self._token = board, token
        self._html, self._headers = _page()
        # The last of each, so that more viewers cost no more work.
        self._encoded: tuple[Snapshot | None, dict[str, Any]] = (None, {})
        self._state: dict[str, Any] = {"version": None}
        endpoints = {"/": self._index, "/state": self._next_state, "/picture": self._next_picture}
        config = uvicorn.Config(
            Starlette(routes=[Route(at, self._guarded(each)) for at, each in endpoints.items()]),
            log_config=None,
            log_level="critical",
            access_log=False,
            lifespan="off",
            ws="none",
            loop="asyncio",
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = Thread(
            target=self._server.run, args=([listener],), name="edgevitals-view", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(_JOIN_S)

    def _guarded(self, endpoint: Endpoint) -> Endpoint:
        async def answer(request: Request) -> Response:
            refusal = self._refusal(request)
            response = PlainTextResponse(refusal, 403) if refusal else await endpoint(request)
            response.headers.update(self._headers)
            return response

        return answer

    def _refusal(self, request: Request) -> str | None:
        if self._token is not None:
            given = request.query_params.get("token", "").encode(errors="replace")
            if secrets.compare_digest(given, self._token.encode()):
                return None
            return "This page needs its token. Open it with ?token=... at the end of the address."
        # Another site can point a name of its own at loopback, but cannot then hide that name.
        host = re.fullmatch(r"(?:\[(.*)\]|([^:]*))(?::[0-9]+)?", request.headers.get("host", ""))
        if host and is_loopback(host[1] or host[2] or ""):
            return None
        return "Without a token, this page answers only to localhost and 127.0.0.1."

    async def _wait_until(self, is_ready: Callable[[], bool]) -> bool:
        until_s = time.monotonic() + LONGEST_WAIT_S
        while not is_ready():
            if self._server.should_exit or time.monotonic() > until_s:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    async def _index(self, _: Request) -> Response:
        return HTMLResponse(self._html)

    async def _next_state(self, request: Request) -> Response:
        known = request.query_params.get("after")
        if not await self._wait_until(lambda: str(self._board.version) != known):
            return Response(status_code=204)
        if self._state["version"] != self._board.version:
            self._state = self._board.state()
        return _json(self._state | {"age_s": time.monotonic() - self._board.measured_at_s})

    async def _next_picture(self, _: Request) -> Response:
        board, old = self._board, self._board.snapshot
        board.is_picture_wanted = True
        if not await self._wait_until(lambda: board.snapshot is not old):
            return Response(status_code=204)
        if (snapshot := board.snapshot) and snapshot is not self._encoded[0]:
            self._encoded = snapshot, snapshot.to_json()
        return _json(self._encoded[1])
