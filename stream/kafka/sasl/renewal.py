"""Signing in again on an open connection, before the broker ends its session (KIP-368).

aiokafka does not, so the broker would drop each connection when its token expires, with requests under way.
"""

import asyncio
import math
import time
from collections.abc import Awaitable
from typing import Any

from aiokafka import conn, errors
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest

RENEW_SHARE = 0.6  # of a session. By then a new token is due, and the rest allows for a request that is slow to arrive.
LEAST_SESSION_SECONDS = 1.1  # a broker drops a connection that signs in twice within a second
SHOWN_REFUSAL_BYTES = 200


class RenewingConnection(conn.AIOKafkaConnection):
    """Holds requests back while it signs in again, once most of its session has passed."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._renew_at = math.inf
        self._renewal: asyncio.Task[None] | None = None

    def send(self, request: Any, expect_response: bool = True) -> Awaitable[Any]:
        if isinstance(request, SaslAuthenticateRequest):
            return self._authenticate(request)
        if isinstance(request, SaslHandShakeRequest) or time.monotonic() < self._renew_at:
            return super().send(request, expect_response)
        return self._renew_and_send(request, expect_response)

    async def _authenticate(self, request: SaslAuthenticateRequest) -> Any:
        response = await super().send(request)
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes:
            # RFC 7628 refuses a token with a challenge, which aiokafka takes for success.
            refusal = response.sasl_auth_bytes[:SHOWN_REFUSAL_BYTES].decode(errors="replace")
            raise errors.AuthenticationFailedError(f"the broker refused the token: {refusal}")
        if seconds := getattr(response, "session_lifetime_ms", 0) / 1000:  # given only at the last step
            self._renew_at = time.monotonic() + max(RENEW_SHARE * seconds, LEAST_SESSION_SECONDS)
        return response

    async def _renew_and_send(self, request: Any, expect_response: bool) -> Any:
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.create_task(self._renew())
        # Other requests wait too, so one that is cancelled must not leave the connection half signed in.
        await asyncio.shield(self._renewal)
        return await super().send(request, expect_response)

    async def _renew(self) -> None:
        if time.monotonic() < self._renew_at:  # an earlier request has seen to it
            return
        try:
            await self._do_sasl_handshake()
        except (errors.KafkaError, TimeoutError) as error:
            # A request on a broken connection is retried, and signing in afresh then names the cause.
            self.close(conn.CloseReason.CONNECTION_BROKEN, error)
            raise errors.KafkaConnectionError(f"signing in again failed: {error}") from None


def renew_sessions() -> None:
    """aiokafka offers no other way to choose the class of its connections."""
    conn.AIOKafkaConnection = RenewingConnection
