"""A live page, for a device that has no screen."""

import math
import os
import re
import secrets
from collections.abc import Mapping, Sequence
from numbers import Integral

from edgevitals import extras
from edgevitals.errors import UsageError
from edgevitals.outputs.view.board import Board

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8765
TOKEN_VARIABLE = "EDGEVITALS_VIEW_TOKEN"


class LiveView:
    """Serves the video and the readings of ``Monitor(view=...)`` as a web page, until closed.

    Args:
        host: The address to listen on. Any but loopback lets in only those who have the token.
        port: By default 8765, or a free one if that is taken.
        token: 16 or more letters, digits, ``-`` or ``_``. By default that in the variable
            ``EDGEVITALS_VIEW_TOKEN``; without one, a new one is made wherever it is needed.

    Attributes:
        url: What to open. It holds a token that was made, and never one that was given.

    Raises:
        UsageError: An argument is not acceptable, or the address cannot be listened on.
        EdgeVitalsError: The ``view`` extra is not installed.
    """

    def __init__(
        self, *, host: str = DEFAULT_HOST, port: int | None = None, token: str | None = None
    ) -> None:
        extras.require("view", "The live view", "starlette", "uvicorn")
        from edgevitals.outputs.view.server import Server, is_loopback, listen, page_address

        token = os.environ.get(TOKEN_VARIABLE) or None if token is None else token
        if token is not None and not re.fullmatch(r"[\w-]{16,}", str(token), re.ASCII):
            raise UsageError("the view's token must be 16 or more letters, digits, - or _.")
        if port is not None and not (isinstance(port, Integral) and 0 <= port <= 65535):
            raise UsageError(f"the view's port is {port!r}; it must be 0 to 65535.")
        listener = listen(host, (DEFAULT_PORT, 0) if port is None else (int(port),))
        self.url = page_address(listener)
        if token is not None:
            self.url += "?token=YOUR_TOKEN"
        elif not is_loopback(listener.getsockname()[0]):
            token = secrets.token_urlsafe(18)
            self.url += f"?token={token}"
        self._board = Board()
        self._server = Server(self._board, listener, token)

    def show(
        self,
        values: Mapping[str, object],
        *,
        alerts: Sequence[str] = (),
        face_id: int | None = None,
    ) -> None:
        """Put figures of your own on the page by their labels, and warnings above them.

        They replace those of the last call. Each is shown as plain text, and None as unknown.
        With a ``face_id``, the page gives that face's rates unless its viewer picks another.
        No face has the id 0, so that gives nobody's.
        """
        texts = {
            str(label): None if _is_unknown(value) else str(value)
            for label, value in values.items()
        }
        lines = [alerts] if isinstance(alerts, str) else [*map(str, alerts)]
        self._board.annotate(list(texts.items()), lines, None if face_id is None else int(face_id))

    def close(self) -> None:
        """Stop serving. An open page says that it has lost the device."""
        self._server.close()

    def __enter__(self) -> "LiveView":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def board_of(view: LiveView | None) -> Board | None:
    if view is not None and not isinstance(view, LiveView):
        raise UsageError(f"view is {view!r}; give a LiveView(), or None.")
    return view._board if view else None


def _is_unknown(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))
