"""Tokens for OAUTHBEARER: by OAuth's client credentials grant, or from a function that the settings name."""

import asyncio
import base64
import http.client
import pkgutil
import re
import ssl
import time
import urllib.error
import urllib.request
from typing import Annotated
from urllib.parse import quote_plus, urlencode

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import AuthenticationFailedError

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.messages import logs

REFRESH_SHARE = 0.5  # of a token's life. In the other half, the issuer can be down without harm.
ASSUMED_LIFE_SECONDS = 60.0  # where the issuer does not say. Short, as a new token is cheap.
ISSUER_SECONDS = 5.0  # requests to the broker wait meanwhile, and must not seem lost
PROVIDER_SECONDS = 20.0  # a cloud's library may try several sources of credentials in turn
ANSWER_BYTES = 2**20  # far more than any token

_TOKEN = re.compile(r"[!-~]+")


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = ASSUMED_LIFE_SECONDS


class _Denial(msgspec.Struct):
    """RFC 6749's error code. Its description is left out, as an issuer may quote the request there."""

    error: Annotated[str, msgspec.Meta(pattern="^[a-z_]{1,40}$")]


class _Provider(AbstractTokenProvider):
    def __init__(self, settings: Connection) -> None:
        self._settings = settings

    def extensions(self) -> dict[str, str]:
        return self._settings.oauth_extensions()


class ClientCredentials(_Provider):
    """Asks the issuer for a token (RFC 6749, section 4.4), and for a new one when half its life has passed."""

    def __init__(self, settings: Connection) -> None:
        super().__init__(settings)
        settings.secret("sasl_oauth_client_secret")  # a missing file is not worth retrying
        self._token = ""
        self._refresh_at = self._expires_at = 0.0
        self._asking = asyncio.Lock()

    async def token(self) -> str:
        async with self._asking:
            if (now := time.time()) >= self._refresh_at:
                try:
                    grant = await asyncio.to_thread(self._ask)
                except AuthenticationFailedError as error:
                    if time.time() >= self._expires_at:
                        raise
                    logs.warning("a token could not be renewed, so the old one is used", cause=error.args[0])
                else:
                    self._token = _usable(grant.access_token, "sasl_oauth_token_url")
                    self._refresh_at = now + REFRESH_SHARE * grant.expires_in
                    self._expires_at = now + grant.expires_in
            return self._token

    def _ask(self) -> _Grant:
        try:
            with urllib.request.urlopen(self._request(), timeout=ISSUER_SECONDS, context=self._trust()) as answer:
                return msgspec.json.decode(answer.read(ANSWER_BYTES), type=_Grant, strict=False)
        except urllib.error.HTTPError as error:
            cause = f"it answered HTTP {error.code}{_error_code(error)}"
        except msgspec.DecodeError:
            cause = "its answer is not JSON with an access_token"
        except (OSError, http.client.HTTPException, InputError) as error:
            cause = str(getattr(error, "reason", error))
        raise AuthenticationFailedError(f"no token from sasl_oauth_token_url: {cause}")

    def _request(self) -> urllib.request.Request:
        settings = self._settings
        form = {"grant_type": "client_credentials"}
        if settings.sasl_oauth_scope:
            form["scope"] = settings.sasl_oauth_scope
        account = (settings.sasl_oauth_client_id, settings.secret("sasl_oauth_client_secret"))
        basic = base64.b64encode(":".join(quote_plus(part or "") for part in account).encode()).decode()
        request = urllib.request.Request(
            settings.sasl_oauth_token_url or "", urlencode(form).encode(), {"Accept": "application/json"}
        )
        request.add_unredirected_header("Authorization", f"Basic {basic}")
        return request

    def _trust(self) -> ssl.SSLContext:
        """The issuer may be public while the brokers have the company's own authority, or share that."""
        context = ssl.create_default_context()
        if self._settings.tls_ca_file:
            context.load_verify_locations(self._settings.tls_ca_file)
        return context


class NamedProvider(_Provider):
    """Calls a function at each sign-in. It returns a token, or a tuple that starts with one, as AWS's signer does."""

    def __init__(self, settings: Connection) -> None:
        super().__init__(settings)
        try:
            self._function = pkgutil.resolve_name(settings.sasl_oauth_provider or "")
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"sasl_oauth_provider cannot be imported: {error}") from None
        if not callable(self._function):
            raise InputError("sasl_oauth_provider does not name a function")

    async def token(self) -> str:
        argument = self._settings.sasl_oauth_provider_argument
        try:
            async with asyncio.timeout(PROVIDER_SECONDS):
                result = await asyncio.to_thread(self._function, *([] if argument is None else [argument]))
        except Exception as error:  # anything else would end one of aiokafka's tasks in silence
            raise AuthenticationFailedError(f"sasl_oauth_provider raised {type(error).__name__}: {error}") from None
        return _usable(result[0] if isinstance(result, tuple) and result else result, "sasl_oauth_provider")


def token_provider(settings: Connection) -> AbstractTokenProvider:
    return NamedProvider(settings) if settings.sasl_oauth_provider else ClientCredentials(settings)


def _usable(token: object, source: str) -> str:
    if not (isinstance(token, str) and _TOKEN.fullmatch(token.strip())):
        raise AuthenticationFailedError(f"{source} gave no token")
    return token.strip()


def _error_code(answer: urllib.error.HTTPError) -> str:
    try:
        return f", {msgspec.json.decode(answer.read(ANSWER_BYTES), type=_Denial).error}"
    except (msgspec.DecodeError, OSError, http.client.HTTPException):
        return ""
