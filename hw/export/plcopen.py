"""The CODESYS or TwinCAT program as PLCopen XML."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.sax.saxutils import escape

from diecam.hw.export import codesys, twincat
from diecam.hw.export.iec import PROGRAM, Dialect, array_name, body, reference_name
from diecam.hw.export.model import Format, PlacedCam
from diecam.hw.export.source import about, described, text_file
from diecam.hw.importing.xml_files import read_xml

# CODESYS writes this namespace, for content that fits the 2.01 schema.
_NAMESPACE = "http://www.plcopen.org/xml/tc6_0200"
_DATE = "2000-01-01T00:00:00"  # the schema demands one, and the bytes must not depend on the day


def _xhtml(lines: Sequence[str]) -> str:
    text = escape("\n".join(lines))
    return f'<xhtml xmlns="http://www.w3.org/1999/xhtml">{text}</xhtml>'


def _array(cam: PlacedCam, dialect: Dialect) -> Iterator[str]:
    name, first = array_name(cam), dialect.first_index
    yield f'<variable name="{name}">'
    yield (
        f'<type><array><dimension lower="{first}" upper="{first + len(cam.points) - 1}"/>'
        f'<baseType><derived name="{dialect.structure}"/></baseType></array></type>'
    )
    yield "<initialValue><arrayValue>"
    for element in dialect.elements(cam):
        members = "".join(
            f'<value member="{member}"><simpleValue value="{value}"/></value>'
            for member, value in element.items()
        )
        yield f"<value><structValue>{members}</structValue></value>"
    yield "</arrayValue></initialValue>"
    yield f"<documentation>{_xhtml(list(described(cam, name)))}</documentation>"
    yield "</variable>"


def _write(cams: Sequence[PlacedCam], dialect: Dialect) -> bytes:
    scalings = "".join(f'<{kind}><scaling x="1" y="1"/></{kind}>' for kind in ("fbd", "ld", "sfc"))
    return text_file(
        [
            '<?xml version="1.0" encoding="utf-8"?>',
            f'<project xmlns="{_NAMESPACE}">',
            '<fileHeader companyName="" productName="diecam" productVersion="1" '
            f'creationDateTime="{_DATE}"/>',
            f'<contentHeader name="{PROGRAM}">',
            f"<coordinateInfo>{scalings}</coordinateInfo>",
            "</contentHeader>",
            f'<types><dataTypes/><pous><pou name="{PROGRAM}" pouType="program">',
            "<interface>",
            "<inputVars>",
            *(
                f'<variable name="{reference_name(cam)}">'
                '<type><derived name="MC_CAM_REF"/></type></variable>'
                for cam in cams
            ),
            "</inputVars>",
            "<localVars>",
            *(line for cam in cams for line in _array(cam, dialect)),
            "</localVars>",
            f"<documentation>{_xhtml(about(cams))}</documentation>",
            "</interface>",
            f"<body><ST>{_xhtml(body(cams, dialect))}</ST></body>",
            "</pou></pous></types>",
            "<instances><configurations/></instances>",
            "</project>",
        ]
    )


def _as_xml(source: Format, dialect: Dialect) -> Format:
    return replace(
        source,
        name="plcopen",
        variant=source.name,
        suffix=".xml",
        write=lambda cams: _write(cams, dialect),
        read=lambda content: read_xml(content.decode()),
    )


CODESYS = _as_xml(codesys.FORMAT, codesys.DIALECT)
TWINCAT = _as_xml(twincat.FORMAT, twincat.DIALECT)
