"""What a CGMES set itself says, to hold against what pypowsybl made of it."""

import io
from dataclasses import dataclass, field
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, iterparse

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.powsybl.files import Files

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_CARRY_POWER = {
    *("ACLineSegment", "SeriesCompensator", "EquivalentBranch", "PowerTransformer"),
    *("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine", "EnergySource"),
    *("SynchronousMachine", "ExternalNetworkInjection", "EquivalentInjection", "PowerElectronicsConnection"),
    *("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt", "StaticVarCompensator"),
    *("VsConverter", "CsConverter"),
}
_IN_BOUNDARY_SET = ("TopologicalNode", "ConnectivityNode", "BaseVoltage")
_VOLTAGE_TERMS = ("ConstantCurrent", "ConstantImpedance", "VoltageExponent")


@dataclass
class Profiles:
    """An outline of a set's objects, by mRID."""

    classes: set[str] = field(default_factory=set)
    equipment: dict[str, str] = field(default_factory=dict)  # the class of each that carries power
    out_of_service: set[str] = field(default_factory=set)
    voltage_dependent: bool = False
    consumed: dict[tuple[str, str], float] = field(default_factory=dict)  # "p" and "q", of equipment or a terminal
    defined: set[str] = field(default_factory=set)
    referred_to: dict[str, str] = field(default_factory=dict)  # the class of each node and base voltage

    def missing(self) -> dict[str, str]:
        return {mrid: kind for mrid, kind in self.referred_to.items() if mrid not in self.defined}


def scan(files: Files) -> Profiles:
    profiles = Profiles()
    for data in files.values():
        try:
            for _, element in iterparse(io.BytesIO(data)):
                if identifier := element.get(_RDF + "ID") or element.get(_RDF + "about"):
                    _take(profiles, _mrid(identifier), element)
                    element.clear()
        except (ParseError, LookupError, ValueError) as error:
            raise InputError(f"a CGMES file is not valid XML ({error})") from None
    return profiles


def _take(profiles: Profiles, mrid: str, element: Element) -> None:
    kind = element.tag.rpartition("}")[2]
    profiles.classes.add(kind)
    profiles.defined.add(mrid)
    if kind in _CARRY_POWER:
        profiles.equipment[mrid] = kind
    terminal = element.find("{*}SvPowerFlow.Terminal")
    consumer = mrid if terminal is None else _mrid(terminal.get(_RDF + "resource", ""))
    for child in element:
        name = child.tag.rpartition(".")[2]
        text = (child.text or "").strip()
        if name in _IN_BOUNDARY_SET and (target := child.get(_RDF + "resource")):
            profiles.referred_to[_mrid(target)] = name
        elif name in ("p", "q") and text:
            profiles.consumed[consumer, name] = float(text)
        elif name == "inService" and text == "false":
            profiles.out_of_service.add(mrid)
        elif name.endswith(_VOLTAGE_TERMS) and text.strip("+-0.eE"):
            profiles.voltage_dependent = True


def _mrid(reference: str) -> str:
    return unquote(reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_").replace("+", " "))
