"""An FMU's file: what can be learnt about it without running any of its code."""

import zipfile
import zlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from botorch_vabo._extras import needs_extra

with needs_extra("fmu"):
    import fmpy

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_DESCRIPTION_BYTES = 256 * 2**20
MAX_FILES = 50_000

# Our names for the interfaces, and FMPy's attributes, in order of preference.
INTERFACES = {"co-simulation": "coSimulation", "model-exchange": "modelExchange"}


@dataclass(frozen=True)
class Archive:
    """An FMU that has been opened and found to be within the size limits."""

    path: Path
    files: list[str]
    fingerprint: int
    description: Any  # FMPy's ModelDescription

    @property
    def is_fmi2(self) -> bool:
        return self.description.fmiVersion.startswith("2.")

    def capabilities(self, interface: str) -> Any:
        """The FMU's declaration of an interface, or None if it lacks it."""
        return getattr(self.description, INTERFACES[interface])

    def binary(self, interface: str) -> str:
        """Where the archive must hold the library for this machine."""
        platform = fmpy.platform if self.is_fmi2 else fmpy.platform_tuple
        name = self.capabilities(interface).modelIdentifier
        return f"binaries/{platform}/{name}{fmpy.sharedLibraryExtension}"

    def choose_interface(self, wanted: str | None) -> str:
        """The wanted interface, or else the best one that can run on this machine."""
        if wanted is not None and wanted not in INTERFACES:
            raise ValueError(f"`interface` must be one of {list(INTERFACES)}, got {wanted!r}.")
        allowed = [wanted] if wanted else list(INTERFACES)
        offered = [name for name in allowed if self.capabilities(name) is not None]
        if not offered:
            raise ValueError(f"{self.path} does not support {' or '.join(allowed)}.")
        for interface in offered:
            if self.binary(interface) in self.files:
                return interface
        parts = [name.split("/") for name in self.files]
        platforms = sorted({part[1] for part in parts if part[0] == "binaries" and len(part) > 2})
        raise ValueError(
            f"{self.path} has no binary for this platform: {self.binary(offered[0])} is missing. "
            f"It has binaries for: {', '.join(platforms) or 'no platform'}. Export it again for "
            "this platform or, if it includes its sources, build them with `fmpy compile`."
        )


def open_archive(path: str | PathLike[str]) -> Archive:
    path = Path(path).absolute()
    if not path.exists():
        raise FileNotFoundError(f"There is no FMU at {path}.")
    if not path.is_file():
        raise ValueError(f"{path} is not an FMU: an FMU is a single ZIP file.")
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(
            f"{path} is not an FMU: it is not a ZIP archive, or it is damaged."
        ) from error
    _check_contents(path, entries)
    try:
        # Some working FMUs fail schema validation. We check the variables that are used ourselves.
        description = fmpy.read_model_description(path, validate=False)
    except Exception as error:  # FMPy raises plain Exception, among others.
        raise ValueError(f"The modelDescription.xml of {path} cannot be read: {error}") from error
    if description.fmiVersion.startswith("1."):
        raise ValueError(f"{path} follows FMI 1. Export it again as FMI 2 or 3.")
    _read_unsigned_ranges(path, description)
    listing = repr([(entry.filename, entry.CRC) for entry in entries])
    files = [entry.filename for entry in entries]
    return Archive(path, files, zlib.crc32(listing.encode()), description)


def _read_unsigned_ranges(path: Path, description: Any) -> None:
    """FMPy leaves out the `min` and `max` of FMI 3's unsigned integers."""
    unsigned = [v for v in description.modelVariables if v.type.startswith("UInt")]
    if not unsigned:
        return
    with zipfile.ZipFile(path) as archive:
        root = ElementTree.fromstring(archive.read("modelDescription.xml"))
    elements = {element.get("name"): element for element in root.iterfind("ModelVariables/*")}
    for variable in unsigned:
        element = elements[(variable.alias or variable).name]
        variable.min, variable.max = element.get("min"), element.get("max")


def _check_contents(path: Path, entries: list[zipfile.ZipInfo]) -> None:
    # The declared sizes can be trusted, since zipfile reads no further than they say.
    sizes = {entry.filename: entry.file_size for entry in entries}
    if "modelDescription.xml" not in sizes:
        raise ValueError(f"{path} is not an FMU: it has no modelDescription.xml at its top level.")
    for what, amount, limit in (
        ("files", len(entries), MAX_FILES),
        ("bytes when unpacked", sum(entry.file_size for entry in entries), MAX_UNPACKED_BYTES),
        ("bytes of modelDescription.xml", sizes["modelDescription.xml"], MAX_DESCRIPTION_BYTES),
    ):
        if amount > limit:
            raise ValueError(f"{path} is too large: {amount:,} {what}, and the limit is {limit:,}.")
