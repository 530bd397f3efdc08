"""The check of a proof by multipliers: first the half that the topology decides, then the half that the loads do."""

from functools import cached_property

import msgspec

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.cut_off import cut_off_slack
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.multipliers import MultipliersProof, read_multipliers
from gridverdict.models.certify.infeasibility.network_form import (
    NetworkForm,
    applicable,
    has_own_angle_limits,
    topology,
)
from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.islands import Islands

_REMEMBERED = 64  # pairs of a proof and a topology: twice the proofs that a prover keeps for one topology


class MultipliersCheck:
    """Checks proofs by multipliers. A stream repeats its proofs, so each is factorised only once for a topology."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._allowance: Allowance | None = None
        self._confirmed: dict[tuple[bytes, bytes], FarkasCertificate | None] = {}

    def __call__(self, instance: Instance, proof: MultipliersProof) -> float:
        scenario = instance.scenario
        farkas = self._certificate(instance.islands, proof)
        if self._allowance is None or scenario.limits is not self._allowance.limits:
            if not has_own_angle_limits(instance):
                return 0.0
            self._allowance = Allowance(instance)
        bound = farkas.least_slack(scenario, self._allowance) if farkas else 0.0
        return bound + cut_off_slack(instance) if bound else 0.0

    def _certificate(self, islands: Islands, proof: MultipliersProof) -> FarkasCertificate | None:
        try:
            key = (msgspec.msgpack.encode(proof), topology(islands))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"proof: {error}") from None
        farkas = self._confirmed.pop(key) if key in self._confirmed else self._confirm(islands, proof)
        self._confirmed[key] = farkas
        if len(self._confirmed) > _REMEMBERED:
            del self._confirmed[next(iter(self._confirmed))]
        return farkas

    def _confirm(self, islands: Islands, proof: MultipliersProof) -> FarkasCertificate | None:
        formulation = self._formulation
        multipliers = applicable(formulation, islands, read_multipliers(formulation.grid, proof))
        if not self._form.confirms(islands, multipliers):
            return None
        return FarkasCertificate(formulation, islands, multipliers)

    @cached_property
    def _form(self) -> NetworkForm:
        return NetworkForm(self._formulation)
