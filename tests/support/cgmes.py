"""Small CGMES 2.4.15 sets, written object by object: a 100 MW unit at A, and a town that takes 40 MW at B."""

_CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
_PROFILES = {
    "EQ": "EquipmentCore/3/1",
    "TP": "Topology/4/1",
    "SSH": "SteadyStateHypothesis/1/1",
    "EQ_BD": "EquipmentBoundary/3/1",
}


class CgmesSet:
    """A value that starts with # refers to an object, and one that starts with @ is of an enumeration."""

    def __init__(self, kv_at_b=400):
        self._objects = {profile: [] for profile in _PROFILES}
        self.add("EQ", "GeographicalRegion", "region")
        self.add("EQ", "SubGeographicalRegion", "district", Region="#region")
        for kv in {400, kv_at_b}:
            self.add("EQ", "BaseVoltage", f"kv{kv}", nominalVoltage=kv)
        for node, kv in (("A", 400), ("B", kv_at_b)):
            self.add("EQ", "Substation", f"site{node}", Region="#district")
            self.add("EQ", "VoltageLevel", f"level{node}", Substation=f"#site{node}", BaseVoltage=f"#kv{kv}")
            self.add("TP", "TopologicalNode", node, BaseVoltage=f"#kv{kv}", ConnectivityNodeContainer=f"#level{node}")
        self.add("EQ", "GeneratingUnit", "plant", minOperatingP=0, maxOperatingP=100, initialP=0)
        machine = {"RotatingMachine.GeneratingUnit": "#plant", "minQ": -100, "maxQ": 100}
        self.equipment("SynchronousMachine", "unit", "A", type="@SynchronousMachineKind.generator", **machine)
        self.add("SSH", "SynchronousMachine", "unit", **{"RotatingMachine.p": -40, "RotatingMachine.q": 0})
        self.equipment("EnergyConsumer", "town", "B")
        self.add("SSH", "EnergyConsumer", "town", p=40, q=10)

    def add(self, profile, kind, mrid, **properties):
        defines = profile != "SSH" and (profile, kind) != ("TP", "Terminal")
        lines = [f'<cim:{kind} rdf:ID="_{mrid}">' if defines else f'<cim:{kind} rdf:about="#_{mrid}">']
        named = {"IdentifiedObject.name": mrid.title()} if defines else {}
        for name, value in (named | properties).items():
            tag = "cim:" + (name if "." in name else f"{kind}.{name}")
            target = {"#": "#_", "@": _CIM}.get(str(value)[0])
            lines.append(f'<{tag} rdf:resource="{target}{value[1:]}"/>' if target else f"<{tag}>{value}</{tag}>")
        self._objects[profile].append("".join(lines) + f"</cim:{kind}>")
        return self

    def equipment(self, kind, mrid, *nodes, **properties):
        container = {"Equipment.EquipmentContainer": f"#level{nodes[0]}"} if len(nodes) == 1 else {}
        self.add("EQ", kind, mrid, **container, **properties)
        for at, node in enumerate(nodes, 1):
            terminal = f"{mrid}{at}"
            self.add("EQ", "Terminal", terminal, ConductingEquipment=f"#{mrid}", **{"ACDCTerminal.sequenceNumber": at})
            self.add("TP", "Terminal", terminal, TopologicalNode=f"#{node}")
            self.add("SSH", "Terminal", terminal, **{"ACDCTerminal.connected": "true"})
        return self

    def line(self, end="B"):
        base = {"ConductingEquipment.BaseVoltage": "#kv400"}
        return self.equipment("ACLineSegment", "line", "A", end, r=1.6, x=16, bch=0, gch=0, **base)

    def save(self, folder, without=()):
        for profile, objects in self._objects.items():
            if objects and profile not in without:
                (folder / f"set_{profile}.xml").write_text(_document(profile, objects), encoding="utf-8")
        return folder


def _document(profile, objects):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{_CIM}"
 xmlns:entsoe="http://entsoe.eu/CIM/SchemaExtension/3/1#" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">
<md:FullModel rdf:about="urn:uuid:{profile}"><md:Model.scenarioTime>2025-03-01T12:00:00Z</md:Model.scenarioTime>
<md:Model.profile>http://entsoe.eu/CIM/{_PROFILES[profile]}</md:Model.profile>
<md:Model.modelingAuthoritySet>http://example.org/grid</md:Model.modelingAuthoritySet></md:FullModel>
{chr(10).join(objects)}
</rdf:RDF>
"""
