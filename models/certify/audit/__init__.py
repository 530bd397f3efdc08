"""Re-checks a verdict from the case and the scenario alone. It imports no optimiser and trusts no claimed figure."""

from gridverdict.models.certify.audit.auditor import Auditor

__all__ = ["Auditor"]
