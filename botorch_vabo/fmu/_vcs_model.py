"""The FMI face of the example plant. It is copied into the FMU, so its imports are absolute."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Slave, Real

from botorch_vabo.plants import CONDITIONS, VCS, Inputs, Simulation

INPUTS = {
    "valve": ("counts", "Opening of the expansion valve"),
    "indoor_fan": ("rpm", "Speed of the indoor fan"),
    "outdoor_fan": ("rpm", "Speed of the outdoor fan"),
    "ambient": ("degC", "Outdoor temperature"),
    "heat_load": ("W", "Heat released in the room"),
}
OUTPUTS = {
    "power": ("W", "Electric power of the compressor and the fans"),
    "t_discharge": ("K", "Discharge temperature of the compressor"),
    "t_room": ("K", "Room temperature"),
    "frequency": ("Hz", "Speed of the compressor"),
}


class VCSModel(Fmi2Slave):
    description = "An R410A air conditioner that holds a room at 27 degC"
    default_experiment = DefaultExperiment(start_time=0.0, stop_time=7200.0, step_size=120.0)

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        defaults = VCS.START | {name: getattr(VCS, name) for name in CONDITIONS}
        for name, (_, description) in (INPUTS | OUTPUTS).items():
            setattr(self, name, defaults.get(name, 0.0))
            causality = Fmi2Causality.input if name in INPUTS else Fmi2Causality.output
            self.register_variable(Real(name, causality=causality, description=description))

    def exit_initialization_mode(self) -> None:
        self._simulation = Simulation(self._inputs().ambient)
        self._publish()

    def do_step(self, current_time: float, step_size: float) -> bool:
        self._simulation.advance(self._inputs(), [step_size])
        self._publish()
        return True

    def to_xml(self, *args: Any, **kwargs: Any) -> Element:
        """Add what PythonFMU leaves out: units, ranges and the initial unknowns."""
        root = super().to_xml(*args, **kwargs)
        units = Element("UnitDefinitions")
        root.insert(1, units)
        for unit in dict.fromkeys(unit for unit, _ in (INPUTS | OUTPUTS).values()):
            SubElement(units, "Unit", name=unit)
        unknowns = SubElement(root.find("ModelStructure"), "InitialUnknowns")
        for index, variable in enumerate(root.iter("ScalarVariable"), start=1):
            name, real = variable.get("name"), variable.find("Real")
            real.set("unit", (INPUTS | OUTPUTS)[name][0])
            if name in INPUTS:
                low, high = (VCS.PARAMETERS | CONDITIONS)[name]
                real.attrib.update(min=str(low), max=str(high))
            else:
                SubElement(unknowns, "Unknown", index=str(index))
        return root

    def _inputs(self) -> Inputs:
        return Inputs(*(getattr(self, name) for name in Inputs._fields))

    def _publish(self) -> None:
        state, now = self._simulation.state, self._simulation.operation(self._inputs())
        self.power, self.frequency = now.power, now.frequency
        self.t_discharge, self.t_room = state.t_discharge, state.t_room
