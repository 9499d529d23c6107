"""An EPICS IOC for conftest.py, over Channel Access and pvAccess. Its arguments are the tags."""

import sys

from softioc import asyncio_dispatcher, builder, softioc

BROKEN = -999.0  # reads with the severity INVALID
records, writes, spoilt, refusing, own = {}, [], set(), set(), set()


def checker(tag):
    def is_taken(_record, value):
        if (tag, value) in own:
            return True
        if tag not in refusing:
            writes.append(f"{tag}={value}")
        return tag not in refusing

    return is_taken


def put(tag, value):
    own.add((tag, value := BROKEN if tag in spoilt else value))
    records[tag].set(value)
    own.clear()


builder.SetDeviceName("RIG")
for tag in sys.argv[1:]:
    make = {"permit": builder.boolOut, "beat": builder.longOut}.get(tag, builder.aOut)
    alarm = {"LOLO": BROKEN, "LLSV": "INVALID"} if make is builder.aOut else {}
    records[tag] = make(tag, initial_value=0, validate=checker(tag), always_update=True, **alarm)
builder.stringIn("text", initial_value="hello")
builder.aOut("narrow", initial_value=0.2, DRVL=0, DRVH=0.5)
builder.LoadDatabase()
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher())
print("\n> ready", flush=True)
for line in sys.stdin:
    command, *words = line.split()
    if command == "reset":
        spoilt.clear()
        refusing.clear()
    {"spoil": spoilt, "refuse": refusing}.get(command, set()).update(words)
    for tag, text in (word.split("=") for word in words if command == "set"):
        put(tag, int(float(text)) if tag in ("permit", "beat") else float(text))
    count = len(writes) if command in ("set", "reset") else 0
    print(">", *writes[:count], flush=True)
    del writes[:count]
