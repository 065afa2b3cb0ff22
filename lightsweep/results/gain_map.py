"""Ultra HDR: an ordinary JPEG, followed by a map of how much brighter an HDR screen may show each pixel.

The layout is Android's Ultra HDR 1.0, with Adobe's gain map tags and a CIPA multi-picture index.
"""

import struct

_HDRGM = 'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
_CONTAINER = "http://ns.google.com/photos/1.0/container/"
_PRIMARY_IMAGE = 0x030000
_INDEX_BYTES = 90


def gain_map_tags(most_stops: float) -> str:
    """The map's own XMP description: its white stands for so many stops."""
    tags = {"GainMapMin": 0, "GainMapMax": most_stops, "Gamma": 1, "OffsetSDR": 0, "OffsetHDR": 0}
    tags |= {"HDRCapacityMin": 0, "HDRCapacityMax": most_stops}
    fields = " ".join(f'hdrgm:{name}="{value:g}"' for name, value in tags.items())
    return f'<rdf:Description rdf:about="" {_HDRGM} {fields} hdrgm:BaseRenditionIsHDR="False"/>'


def container_tags(map_bytes: int) -> str:
    """The picture's XMP description, which says that a map follows."""
    items = 'Item:Semantic="Primary"', f'Item:Semantic="GainMap" Item:Length="{map_bytes}"'
    entries = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item {item} Item:Mime="image/jpeg"/></rdf:li>'
        for item in items
    )
    return (
        f'<rdf:Description rdf:about="" xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/" '
        f"{_HDRGM}>"
        f"<Container:Directory><rdf:Seq>{entries}</rdf:Seq></Container:Directory></rdf:Description>"
    )


def joined(head: bytes, rest: bytes, gain_map: bytes) -> bytes:
    """A JPEG that was cut after its tags, with the index put in there and the map after its end."""
    length, origin = len(head) + _INDEX_BYTES + len(rest), len(head) + 8
    index = struct.pack(">HH4s4sIH", 0xFFE2, _INDEX_BYTES - 2, b"MPF\0", b"MM\0*", 8, 3)
    index += struct.pack(">HHI4sHHIIHHIII", 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50, 0)
    index += struct.pack(">III4xIII4x", _PRIMARY_IMAGE, length, 0, 0, len(gain_map), length - origin)
    return head + index + rest + gain_map
