"""Failures by their names, tokens, and the trace context."""

import asyncio
import ssl
import time

import pytest
from aiokafka import errors

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.cluster import client_options
from gridverdict.stream.kafka.failures import DeliveryError, diagnose
from gridverdict.stream.kafka.sasl.tokens import token_provider
from gridverdict.stream.kafka.tracing import trace_headers
from testbed.web import TokenIssuer

PARENT = b"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"  # the example of the W3C's recommendation
ACCOUNT = ("grid verdict", "s3:cr+et/=")


@pytest.mark.parametrize(
    ("error", "reason"),
    [
        (errors.KafkaConnectionError("closed"), "no_connection"),
        (ssl.SSLError(), "no_connection"),
        (TimeoutError(), "no_connection"),
        (errors.GroupAuthorizationFailedError("group"), "not_authorized"),
        (errors.ClusterAuthorizationFailedError(), "not_authorized"),
        (errors.InvalidSessionTimeoutError(), "broker"),
        (DeliveryError("topic", None), "not_delivered"),
        (DeliveryError("topic", errors.UnknownTopicOrPartitionError()), "unknown_topic"),
        (MemoryError(), "out_of_memory"),
        (TypeError("no"), "bug"),
    ],
)
def test_failure_is_named_for_what_it_is(error, reason):
    diagnose(errors.KafkaError())  # an earlier test may have left a logged cause
    failure = diagnose(error)
    assert failure.reason == reason and failure.cause
    assert ("no connection" in failure.headline) == (reason == "no_connection")


def client_credentials(issuer, secret=ACCOUNT[1]):
    values = {"token_url": f"{issuer.url}/token", "client_id": ACCOUNT[0], "client_secret": secret, "scope": "kafka"}
    return token_provider(Connection(**{f"sasl_oauth_{name}": value for name, value in values.items()}))


def test_token_is_kept_then_renewed_and_outlasts_an_issuer_that_is_down(monkeypatch):
    names = iter("abc")
    with TokenIssuer(lambda _: next(names), 100, ACCOUNT) as issuer:
        provider = client_credentials(issuer)

        def token_at(seconds):
            monkeypatch.setattr(time, "time", lambda: 1e9 + seconds)
            return asyncio.run(provider.token())

        assert [token_at(seconds) for seconds in (0, 40, 60)] == ["a", "a", "b"]
        issuer.down = True
        assert token_at(150) == "b"
        with pytest.raises(errors.AuthenticationFailedError, match="no token from sasl_oauth_token_url"):
            token_at(161)
        issuer.down = False
        assert token_at(162) == "c" and issuer.scopes == ["kafka"] * 3


def test_wrong_client_secret_is_named_and_not_shown():
    with TokenIssuer(str, 100, ACCOUNT) as issuer, pytest.raises(errors.AuthenticationFailedError) as raised:
        asyncio.run(client_credentials(issuer, "hunter2").token())
    assert "HTTP 401, invalid_client" in str(raised.value) and "hunter2" not in str(raised.value)


def named(function, argument=None):
    return token_provider(Connection(sasl_oauth_provider=function, sasl_oauth_provider_argument=argument))


def test_named_provider_gives_a_token_or_a_tuple_that_starts_with_one():
    assert asyncio.run(named("builtins:str.upper", "eu-west-1").token()) == "EU-WEST-1"
    assert asyncio.run(named("posixpath:split", "token/expiry").token()) == "token"


def test_named_provider_that_fails_is_named():
    with pytest.raises(InputError, match="cannot be imported"):
        named("no_such_module:token")
    with pytest.raises(errors.AuthenticationFailedError, match="raised ValueError"):
        asyncio.run(named("builtins:int", "x").token())
    with pytest.raises(errors.AuthenticationFailedError, match="gave no token"):
        asyncio.run(named("builtins:dict").token())


@pytest.mark.parametrize("name", ["sasl_password_file", "tls_key_file", "tls_ca_file"])
@pytest.mark.parametrize("secret", ["hunter2", "~hunter2", "-----BEGIN PRIVATE KEY-----\n" + "hunter2" * 200])
def test_secret_in_place_of_its_file_is_not_shown(name, secret):
    with pytest.raises(InputError, match=name) as raised:
        client_options(Connection(security_protocol="SASL_SSL", **{name: secret}))
    assert "hunter2" not in str(raised.value)


def test_only_a_valid_trace_context_is_passed_on():
    state = ("tracestate", b"congo=t61rcWkgMzE")
    assert trace_headers([("other", b"x"), ("traceparent", PARENT), state]) == (("traceparent", PARENT), state)
    assert trace_headers([("traceparent", PARENT), ("tracestate", b"x" * 513)]) == (("traceparent", PARENT),)
    for wrong in (None, b"", PARENT + b"\n", PARENT.upper(), b"ff" + PARENT[2:], b"00-" + b"0" * 32 + PARENT[35:]):
        assert trace_headers([("traceparent", wrong), state]) == ()
