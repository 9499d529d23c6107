"""Build lag.c into an FMU, with a C compiler and the FMI headers that FMPy ships."""

import re
import subprocess
import zipfile
from enum import IntEnum
from pathlib import Path

import fmpy

Fault = IntEnum(
    "Fault",
    "CRASH HANG ERROR DISCARD TERMINATE NOT_A_NUMBER LITTER EXIT BLOW_UP "
    "DEAD_TIME SHORT_STEPS TICKS SWITCH",
)

FIXED = 'causality="parameter" variability="fixed"'
# Name, type, attributes of the variable, attributes of its value; in the order of lag.c.
VARIABLES = [
    ("time", "Real", 'causality="independent"', ""),
    ("tank.x", "Real", 'initial="exact"', 'start="0"'),
    ("der(tank.x)", "Real", "", 'derivative="{state}"'),
    ("u", "Real", 'causality="input" description="Inflow"', 'start="1" declaredType="Flow"'),
    ("gain", "Real", 'causality="parameter" variability="tunable"', 'start="2"'),
    ("tau", "Real", FIXED, 'start="1" min="0.01" unit="s"'),
    ("y", "Real", 'causality="output"', ""),
    ("pid", "Integer", 'variability="discrete"', ""),
    ("fault", "Integer", FIXED, 'start="0"'),
    ("copies", "Integer", FIXED, 'start="1" min="1" max="9"'),
    ("negate", "Boolean", FIXED, 'start="false"'),
    ("label", "String", FIXED, 'start=""'),
    ("label_length", "Integer", 'variability="discrete"', ""),
]
UNITS = '<UnitDefinitions><Unit name="s"/><Unit name="kg/s"/></UnitDefinitions>'
FLOW = 'unit="kg/s" min="-10" max="10"'
EXPERIMENT = '<DefaultExperiment startTime="0" stopTime="4"/>'
STEPS = 'canHandleVariableCommunicationStepSize="true"'


def description_fmi2():
    variables = "".join(
        f'<ScalarVariable name="{name}" valueReference="{index}" {outer}>'
        f"<{kind} {inner.format(state=2)}/></ScalarVariable>"
        for index, (name, kind, outer, inner) in enumerate(VARIABLES)
    )
    return f"""<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="lag">
    <ModelExchange modelIdentifier="lag"/><CoSimulation modelIdentifier="lag" {STEPS}/>{UNITS}
    <TypeDefinitions><SimpleType name="Flow"><Real {FLOW}/></SimpleType></TypeDefinitions>
    {EXPERIMENT}<ModelVariables>{variables}</ModelVariables>
    <ModelStructure><Outputs><Unknown index="7"/></Outputs>
    <Derivatives><Unknown index="3"/></Derivatives></ModelStructure></fmiModelDescription>"""


def description_fmi3():
    variables = ""
    for index, (name, kind, outer, inner) in enumerate(VARIABLES):
        tag = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
        value = '><Start value=""/>' if kind == "String" else inner.format(state=1) + ">"
        variables += f'<{tag} name="{name}" valueReference="{index}" {outer} {value}</{tag}>'
    variables += '<Float64 name="pair" valueReference="13"><Dimension start="2"/></Float64>'
    return f"""<fmiModelDescription fmiVersion="3.0" modelName="lag" instantiationToken="lag">
    <ModelExchange modelIdentifier="lag" needsCompletedIntegratorStep="true"/>
    <CoSimulation modelIdentifier="lag" {STEPS}/>{UNITS}
    <TypeDefinitions><Float64Type name="Flow" {FLOW}/></TypeDefinitions>
    {EXPERIMENT}<ModelVariables>{variables}</ModelVariables>
    <ModelStructure><Output valueReference="6"/><ContinuousStateDerivative valueReference="2"/>
    </ModelStructure></fmiModelDescription>"""


def build(folder, version):
    library = Path(folder, f"lag{version}.so")
    headers = Path(fmpy.__file__).with_name("c-code")
    # nodelete keeps the count of instantiations when FMPy unloads the library.
    flags = ["-shared", "-fPIC", "-Wl,-z,nodelete", f"-DFMI={version}", f"-I{headers}"]
    source = Path(__file__).with_suffix(".c")
    # FMPy looks up every function of the standard, so those that lag.c lacks report an error.
    header = (headers / f"fmi{version}Functions.h").read_text()
    names = re.findall(r"^#define (fmi\d\w+) +fmi\dFullName", header, re.MULTILINE)
    rest = library.with_suffix(".c")
    rest.write_text("".join(f"__attribute__((weak)) int {n}() {{ return 3; }}\n" for n in names))
    subprocess.run(["cc", *flags, source, rest, "-o", library, "-lm"], check=True)
    path = library.with_suffix(".fmu")
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(library, f"binaries/{platform}/lag.so")
        archive.writestr(
            "modelDescription.xml", description_fmi2() if version == 2 else description_fmi3()
        )
    return path


def edit(source, target, *texts):
    """Copy an FMU, replacing text in its file names and description: old, new, old, new, ..."""

    def edited(text):
        for old, new in zip(texts[::2], texts[1::2], strict=True):
            text = text.replace(old, new)
        return text

    with zipfile.ZipFile(source) as original, zipfile.ZipFile(target, "w") as copy:
        for name in original.namelist():
            content = original.read(name)
            if name.endswith(".xml"):
                content = edited(content.decode())
            copy.writestr(edited(name), content)
    return target
