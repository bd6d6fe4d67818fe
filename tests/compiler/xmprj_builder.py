"""Makes project files in the form that the vendor's tool saves."""

import io
import zipfile
from xml.sax.saxutils import escape, quoteattr

from compiler.model.modules import CHANNEL_KINDS, MODULE_KINDS, new_module

SEAL_IN = " ( DigitalOutput_DO0 ) = ( (DigitalInput_DI0 OR DigitalOutput_DO0 ) AND  ~DigitalInput_DI1);"
_SCHEMAS = (
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xsd="http://www.w3.org/2001/XMLSchema"'
)


def element(name, *children, **attributes):
    listed = "".join(f" {key}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{name}{listed}>{''.join(children)}</{name}>\n"


def fields(**values):
    return "".join(
        element(name, escape(str(value).lower() if isinstance(value, bool) else str(value)))
        for name, value in values.items()
    )


def strings(name, texts):
    return element(name, *(fields(string=text) for text in texts))


def tag(name, address, label="Bool", *, key=100, initial="", slot="", group="User Defined Tags", **more):
    attributes = {"Model": group, "Label": label, "LogicalAddress": address, "Tag": name, "IOList": "NIL"}
    attributes |= {"InitialValue": initial, "Retentive": str(bool(slot)).lower(), "RetentiveAddress": slot}
    return element("XMIOConfig", fields(Key=key), **attributes | more)


def module_tags(
    name, io_list, first=(0, 0), *, key=1, modes=None, input_filter=10, diagnostics=True, suffix=""
):
    """A tag for each channel of a module whose first input and output words are `first`."""
    tags = []
    for channel in new_module(MODULE_KINDS[name], *first).channels:
        if channel.is_diagnostic and not diagnostics:
            continue
        kind = CHANNEL_KINDS[channel.kind]
        filtered = channel.kind == "DI" and input_filter > 0
        tags.append(
            element(
                "XMIOConfig",
                fields(
                    Key=key, IsEnableInputFilter=filtered, InpuFilterValue=input_filter if filtered else ""
                ),
                Model=name + suffix,
                Label=channel.label,
                LogicalAddress=channel.address,
                Tag=f"{kind if io_list == 'OnBoardIO' else f'Module{key}'}_{channel.label}",
                IOList=io_list,
                Type=kind,
                Mode=(modes or {}).get(channel.label, ""),
            )
        )
    return tags


def device(kind, *children, **values):
    return element("Device", *children, fields(**values), **{"xsi:type": kind})


def modbus(kind, *items):
    folder, item = ("Requests", "Request") if kind == "MODBUSTCPServer" else ("Slaves", "Slave")
    return device(kind, element(folder, *(element(f"{kind}_{item}", fields(**values)) for values in items)))


def call(name, opcode, inputs, outputs, *, enable="", data_type=None, instance="-"):
    """A rung that ends in a function block. `inputs` and `outputs` are separated by spaces."""
    pins = [
        " ".join(f"{key}:{pin}" for pin in text.split(" ")) for key, text in (("IN", inputs), ("OP", outputs))
    ]
    block = (
        f"[FN:{name} TC:{instance} EN:{'Enabled' if enable else '-'}  {pins[0]} "
        f"DT:{data_type or '000' + opcode[-1]} "
        f"DTN:Double Word OPC:{opcode} OPT:02 OPTN:Memory Address Variable  {pins[1]}]"
    )
    return f" (  ) = ({enable + ' AND ' if enable else ''}{block});"


def _block(name, kind, rungs):
    """A rung is its text, or its text and its comment."""
    pairs = [(rung, "Comments") if isinstance(rung, str) else rung for rung in rungs]
    lists = strings("Elements", [text for text, _ in pairs]), strings("Comments", [note for _, note in pairs])
    return element("Block", fields(Name=name, Type=kind), *lists)


def _interface(name, pins):
    listed = (
        element("UserDefinedFunctionBlock", fields(Type=side, DataType=kind, Text=text))
        for side, text, kind in pins
    )
    return element("UDFBInfo", fields(UDFBName=name), element("UDFBlocks", *listed))


def small_xmprj(
    rungs=(SEAL_IN,),
    *,
    model="XM-14-DT",
    address="192.168.15.60",
    mask="255.255.255.0",
    router="0.0.0.0",
    dhcp=False,
    name="Line3",
    tags=(),
    on_board=None,
    blocks=None,
    main=None,
    functions=None,
    devices=(),
    **root,
) -> bytes:
    """A project that compiles and runs: by default DI0 starts DO0 and DI1 stops it.

    `rungs` are the one block's, in the vendor's syntax; `blocks` maps names to rungs where there are several.
    `functions` maps a name to its (side, pin, type) triples and its rungs.
    `root` sets elements such as ScanTime.
    """
    blocks = {"LogicBlock01": rungs} if blocks is None else blocks
    functions = functions or {}
    serial = {"BaudRate": 19200, "DataLength": 8, "StopBit": 1, "Parity": "None", "SendDelay": 0}
    ethernet = {"EthernetIPAddress": address, "EthernetSubNet": mask, "EthernetGetWay": router}
    settings = {"ScanTime": 20, "IsEnable": False, "TimeRange": 10, "IsDigitalFilterApply": True} | root
    parts = (
        fields(ProjectName=f"{name}.xmprj", **settings),
        element("Tags", *(module_tags(model, "OnBoardIO") if on_board is None else on_board), *tags),
        element(
            "Devices",
            *devices,
            device("COMDevice", **serial, MinimumInterface=3.5, CommunicationTimeout=500, NumberOfRetries=3),
            device("Ethernet", UseDHCPServer=dhcp, **ethernet, Port=2),
        ),
        element(
            "Blocks",
            *(_block(block, "LogicBlock", lines) for block, lines in blocks.items()),
            *(_block(f"{function} Logic", "UDFB", lines) for function, (_, lines) in functions.items()),
        ),
        strings("MainLadderLogic", blocks if main is None else main),
        element("UDFBInfo", *(_interface(function, pins) for function, (pins, _) in functions.items())),
    )
    text = (
        f'\ufeff<?xml version="1.0" encoding="utf-16"?>\n<XMProject {_SCHEMAS} PlcModel="{model}">\n'
        f"{''.join(parts)}</XMProject>"
    )
    return text.replace("\n", "\r\n").encode("utf-16-le")


def project_zip(xmprj: bytes) -> bytes:
    """The source archive as a unit stores it."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("project.xmprj"), xmprj, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
