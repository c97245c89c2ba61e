"""What every request passes before it is routed: the token, and the limit on its size."""

import hashlib
import hmac
import json
from collections.abc import Mapping
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coupledda.service.protocol import TOKEN_VARIABLE

MOST_BYTES = 256 * 1024


def refusal(status: HTTPStatus, message: str, headers: Mapping[str, str] | None = None) -> Response:
    """In ASCII, since a message may quote text that is not valid Unicode."""
    return Response(json.dumps({"detail": message}), status, headers, "application/json")


class Guard:
    """Wraps the whole application, so that no route can be left open by oversight."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._digest = app, _digest(token)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        if scope["path"] != "/health" and not self._admits(headers.get("authorization", "")):
            message = (
                "the token is missing or wrong. Send `Authorization: Bearer TOKEN`, with the server's "
                f"{TOKEN_VARIABLE} or the token that it stored under its root."
            )
            response = refusal(HTTPStatus.UNAUTHORIZED, message, {"WWW-Authenticate": "Bearer"})
            return await response(scope, receive, send)
        # A chunked body declares no length, so the bytes are counted too.
        body, more, size = bytearray(), True, int(headers.get("content-length", 0))
        while more and size <= MOST_BYTES:
            part = await receive()
            if part["type"] == "http.disconnect":
                return None
            body += part.get("body", b"")
            more, size = part.get("more_body", False), len(body)
        if size > MOST_BYTES:
            message = f"the request is larger than {MOST_BYTES:,} bytes. Put long settings in the YAML file."
            return await refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)

    def _admits(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        return hmac.compare_digest(_digest(token.strip()), self._digest) and scheme.lower() == "bearer"


def _digest(token: str) -> bytes:
    """Digests have one length, so the time of a comparison says nothing even of the token's length."""
    return hashlib.sha256(token.encode()).digest()
