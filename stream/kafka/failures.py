"""What went wrong between us and the cluster, named for what it is."""

from dataclasses import dataclass

from aiokafka import errors

from gridverdict.stream.messages import logs

FAILURES = (errors.KafkaError, OSError, TimeoutError)  # anything else is a fault of ours

_HEADLINES = {
    "no_connection": "no connection to the broker",
    "authentication": "signing in to the broker failed",
    "not_authorized": "the broker denies a right",
    "not_enough_replicas": "a topic has too few replicas in sync",
    "too_large": "a message is too large for its topic",
    "not_delivered": "messages are not delivered",
    "unknown_topic": "a topic is missing",
    "registry": "the Schema Registry cannot be used",
    "broker": "the broker answered with an error",
    "out_of_memory": "the service ran out of memory",
    "bug": "the service failed with an internal error",
}
REASONS = tuple(_HEADLINES)

_SIGN_IN = (errors.AuthenticationFailedError, errors.UnsupportedSaslMechanismError, errors.SaslAuthenticationFailed)
_UNREACHABLE = (errors.KafkaConnectionError, errors.NodeNotReadyError, errors.RequestTimedOutError, OSError)
_TOO_FEW_REPLICAS = (errors.NotEnoughReplicasError, errors.NotEnoughReplicasAfterAppendError)
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_DENIED = {
    errors.TopicAuthorizationFailedError: "a right on the topic is missing",
    errors.GroupAuthorizationFailedError: "the Read right on the consumer group is missing",
    errors.ClusterAuthorizationFailedError: "the IdempotentWrite right is missing; grant it, or turn idempotence off",
}


@dataclass(frozen=True)
class Failure:
    """`reason` is one of `REASONS`, safe as a metric's label, and `headline` says the same in words."""

    reason: str
    headline: str
    cause: str


class ClusterError(errors.KafkaError):
    """A failure whose cause is known. `reason` is one of `REASONS`."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(reason, cause)
        self.reason = reason
        self.cause = cause

    def __str__(self) -> str:
        return self.cause


class RegistryUnavailable(ClusterError):
    """The Schema Registry gave no answer about a schema. This is no fault of the event that names it."""

    def __init__(self, cause: str) -> None:
        super().__init__("registry", cause)


class DeliveryError(ClusterError):
    """A topic did not take a message. `answer` is the broker's last word on it, if there was any."""

    def __init__(self, topic: str, answer: BaseException | None, batch_bytes: int = 0) -> None:
        reason, why = _why_undelivered(answer, batch_bytes)
        super().__init__(reason, f"cannot deliver to {topic}: {why}")
        self.topic = topic
        self.batch_bytes = batch_bytes


def diagnose(error: BaseException) -> Failure:
    """This uses up the cause that aiokafka logged, so call it once for each error."""
    logged = logs.client_errors.latest
    logs.client_errors.latest = ""
    if isinstance(error, errors.KafkaConnectionError) and logged:
        signing_in = any(kind.__name__ in logged for kind in _SIGN_IN)
        reason = "authentication" if signing_in else "no_connection"
        cause = logged.replace("Unable connect", "Unable to connect")
    else:
        reason, cause = _classify(error)
    return Failure(reason, _HEADLINES[reason], cause)


def explain(error: BaseException) -> str:
    """Why a request failed, in a line."""
    return diagnose(error).cause


def _classify(error: BaseException) -> tuple[str, str]:
    text = str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)
    if isinstance(error, ClusterError):
        return error.reason, text
    if isinstance(error, MemoryError):
        return "out_of_memory", text
    if not isinstance(error, FAILURES):
        return "bug", f"{type(error).__name__}: {error}"
    if type(error) in _DENIED:
        return "not_authorized", f"{_DENIED[type(error)]} ({text})"
    if isinstance(error, _SIGN_IN):
        return "authentication", text
    if isinstance(error, errors.UnknownTopicOrPartitionError):
        return "unknown_topic", text
    return "no_connection" if isinstance(error, _UNREACHABLE) else "broker", text


def _why_undelivered(answer: BaseException | None, batch_bytes: int) -> tuple[str, str]:
    if answer is None:
        return "not_delivered", "the broker has not acknowledged a message in time"
    name = type(answer).__name__
    if isinstance(answer, _TOO_FEW_REPLICAS):
        return "not_enough_replicas", f"fewer of its replicas are in sync than min.insync.replicas asks for ({name})"
    if isinstance(answer, errors.TopicAuthorizationFailedError):
        return "not_authorized", f"the Write right on it is missing ({name})"
    if isinstance(answer, _TOO_LARGE):
        return "too_large", f"a batch of {batch_bytes:,} bytes is over its max.message.bytes ({name})"
    if isinstance(answer, errors.UnknownTopicOrPartitionError):
        return "unknown_topic", f"it does not exist any more ({name})"
    reason, cause = _classify(answer)
    return "not_delivered" if reason == "broker" else reason, cause
