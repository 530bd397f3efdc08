"""What an administrator does to a cluster. Each call returns once the broker acts on the change."""

import functools
import time

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)

LIMITED_USER = "limited"
WAIT_SECONDS = 120  # only a failing test waits this long


class Administration:
    """For a broker that has an `address` at which anything is allowed."""

    @functools.cached_property
    def _admin(self):
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 500})

    def cluster(self):
        return self._admin.list_topics(timeout=WAIT_SECONDS)

    def await_state(self, condition):
        deadline = time.monotonic() + WAIT_SECONDS
        while not condition():
            assert time.monotonic() < deadline, "the cluster did not take the change"
            time.sleep(0.05)

    def create_topic(self, name, partitions=1, replicas=None, **config):
        """`replicas` are the brokers of each partition."""
        placement = {"replica_assignment": [replicas] * partitions} if replicas else {}
        topic = NewTopic(name, partitions, config={key: str(value) for key, value in config.items()}, **placement)
        self._admin.create_topics([topic])[name].result()
        self.await_state(lambda: name in self.cluster().topics)

    def delete_topic(self, name):
        self._admin.delete_topics([name])[name].result()
        self.await_state(lambda: name not in self.cluster().topics)

    def configure_topic(self, name, config):
        wanted = {key: str(value) for key, value in config.items()}
        changes = [ConfigEntry(*each, incremental_operation=AlterConfigOpType.SET) for each in wanted.items()]
        _result(self._admin.incremental_alter_configs([ConfigResource("topic", name, incremental_configs=changes)]))
        self.await_state(lambda: wanted.items() <= self.topic_config(name).items())

    def topic_config(self, name):
        entries = _result(self._admin.describe_configs([ConfigResource("topic", name)]))
        return {key: entry.value for key, entry in entries.items()}

    def allow_limited_user_everything(self):
        for resource in ("TOPIC", "GROUP"):
            self._add_rule(_rule(resource, "*", "ALL", "ALLOW"))

    def deny(self, topic, operation):
        """Take a right such as WRITE or DESCRIBE_CONFIGS from the limited user."""
        self._add_rule(_rule("TOPIC", topic, operation, "DENY"))

    def allow(self, topic, operation):
        rule = AclBindingFilter(*_rule("TOPIC", topic, operation, "DENY"))
        _result(self._admin.delete_acls([rule]))
        self.await_state(lambda: not self._admin.describe_acls(rule).result())

    def _add_rule(self, rule):
        _result(self._admin.create_acls([AclBinding(*rule)]))
        self.await_state(lambda: self._admin.describe_acls(AclBindingFilter(*rule)).result())


def _rule(resource, name, operation, permission):
    return resource, name, "LITERAL", f"User:{LIMITED_USER}", "*", operation, permission


def _result(futures):
    (future,) = futures.values()
    return future.result()
