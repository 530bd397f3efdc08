import re

import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.connection import SECRETS, Connection, checked
from gridverdict.stream.config.sources import build_settings, gather
from tests.support.files import ROOT

OAUTH = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}
ISSUER = OAUTH | {"sasl_oauth_token_url": "https://issuer.example/token", "sasl_oauth_client_id": "us"}
REGISTRY = {"schema_registry_url": "https://registry.example"}


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"bootstrap_servers": "k:1,user:hunter2@k:2"}, "entry 2 is not plain HOST:PORT"),
        ({"loads_topic": "hunter2!"}, "loads_topic: Kafka allows only"),
        ({"verdicts_topic": "gridverdict.loads"}, "loads_topic and verdicts_topic name the same topic"),
        (OAUTH, "needs sasl_oauth_token_url or sasl_oauth_provider"),
        (ISSUER, "needs sasl_oauth_client_id, and GRIDVERDICT_SASL_OAUTH_CLIENT_SECRET"),
        (ISSUER | {"sasl_mechanism": "PLAIN"}, "but sasl_mechanism is PLAIN"),
        (ISSUER | {"sasl_password": "hunter2"}, "sasl_password is set, but sasl_mechanism is OAUTHBEARER"),
        (ISSUER | {"sasl_oauth_provider": "a:b"}, "but tokens come from sasl_oauth_provider"),
        (ISSUER | {"sasl_oauth_token_url": "file:///hunter2"}, "must be an http:// or https:// address"),
        (ISSUER | {"sasl_oauth_extensions": "auth=hunter2"}, "must be KEY=VALUE"),
        (OAUTH | {"sasl_oauth_provider": "hunter2"}, "must be MODULE:FUNCTION"),
        ({"output_format": "avro"}, "output_format needs schema_registry_url"),
        ({"schema_registry_url": "https://key:hunter2@registry.example"}, "with no user name or password"),
        ({"schema_registry_url": "https://key:hunter2"}, "must be an http:// or https:// address"),
        (REGISTRY | {"schema_registry_password": "hunter2"}, "needs schema_registry_username"),
    ],
)
def test_mistake_is_named_and_no_value_is_shown(values, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)) as raised:
        checked(Connection(**values))
    assert "hunter2" not in str(raised.value)


def test_topic_has_its_own_name_or_else_the_prefix():
    settings = checked(Connection(topic_prefix="ems", loads_topic="scada.readings"))
    assert (settings.topic("loads"), settings.topic("security")) == ("scada.readings", "ems.security")


def test_extensions_are_pairs():
    settings = Connection(sasl_oauth_extensions="logicalCluster=lkc-1, identityPoolId=pool-2")
    assert settings.oauth_extensions() == {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}


def test_no_secret_is_in_the_settings_as_text():
    assert "hunter2" not in repr(Connection(**dict.fromkeys(SECRETS, "hunter2")))


def test_settings_for_the_managed_services_in_the_docs_load(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.DOTALL)
    assert len(examples) == 3
    for example in examples:
        (tmp_path / "settings.toml").write_text(example)
        assert build_settings(gather({}, tmp_path / "settings.toml", {})).security_protocol == "SASL_SSL"
