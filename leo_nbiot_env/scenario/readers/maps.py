"""Places in JSON, KML and KMZ as a table. A map's points are WKT in a column of their own."""

import json
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.files import decode
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.readers import angles, names, records
from leo_nbiot_env.scenario.readers.fields import FieldName
from leo_nbiot_env.scenario.readers.records import TOP, Outline, Record, table_of_records, tag_of
from leo_nbiot_env.scenario.readers.tables import Table
from leo_nbiot_env.scenario.sections import Fleet

ADVICE = "Save it as CSV, xlsx, GeoJSON or KML"
_GEOJSON_KEYS = {"features", "geometry", "coordinates", "geometries"}
_GEOJSON_TYPES = re.compile(r"(Multi)?(Point|LineString|Polygon)|Feature|\w+Collection")
_WEB_PAGE = re.compile(r"(<\?.*?\?>|<!--.*?-->|\s)*<(!doctype )?html", re.IGNORECASE | re.DOTALL)
GEOMETRY = "geometry"  # the column that a GeoJSON's or a KML's shapes are put in, as WKT


def _as_wkt(geometry: Any) -> list[str]:
    """Return a row for each point. Any other shape is one row, which will be left out."""
    if not geometry:
        return ["POINT EMPTY"]
    _check_system(geometry)
    if geometry["type"] == "GeometryCollection":
        points = [wkt for one in geometry["geometries"] for wkt in _as_wkt(one) if "POINT" in wkt]
        return points or ["POLYGON ()"]
    if geometry["type"] not in ("Point", "MultiPoint"):
        return ["POLYGON ()"]
    points = (
        geometry["coordinates"] if geometry["type"] == "MultiPoint" else [geometry["coordinates"]]
    )
    whole = [point for point in points if point and None not in point[:2]]
    return [f"POINT ({point[0]} {point[1]})" for point in whole] or ["POINT EMPTY"]


def _check_system(member: Any) -> None:
    """Older GeoJSON may name a coordinate system on a collection, a feature or a geometry."""
    system = json.dumps((member or {}).get("crs") or "CRS84")
    if not angles.NEAR_WGS_84.search(system):
        raise InputError(f"is in the coordinate system {system:.100}: convert it to WGS 84")


def _features(document: Any) -> Iterator[Record]:
    _check_system(document)
    if document["type"] == "FeatureCollection":
        yield from document["features"]
    else:
        yield document if document["type"] == "Feature" else {"geometry": document}


def _feature_records(feature: Record) -> Iterator[Record]:
    _check_system(feature)
    own_id = {"id": feature["id"]} if "id" in feature else {}
    for point in _as_wkt(feature["geometry"]):
        yield {**own_id, **(feature.get("properties") or {}), GEOMETRY: point}


def _list_of_sites(outline: Outline, fleet: Fleet) -> Table:
    """Return the list whose items have positions.

    Outermost records that have their own come first.
    """

    def is_position(field: FieldName) -> bool:
        example, angle = str(outline.examples.get(field.name)), names.as_angle(field.words)
        is_pair = names.may_hold_points(field.words) and angles.is_pair(example)
        is_latitude = field.words == ["y"] or bool(angle and angle.axis == "latitude")
        is_received = fleet.row_noun == "device" and (field.is_of_receiver or "rx" in field.owners)
        return (is_latitude or is_pair or angles.is_wkt(example)) and not is_received

    named = fleet.position_column or next(iter(fleet.latitude_column or ()), None)
    found, is_one = outline.find(named, is_position), outline.counts[TOP] == 1
    levels = [TOP] if TOP in found and not is_one else list(found)
    if levels:
        is_point = angles.is_pair(str(outline.examples.get(found[levels[-1]])))
        key = "position" if is_point else "latitude"
        outline.refuse_several(levels, found, f"{fleet.section}.{key}_column")
    longest = outline.counts.most_common(1)[0][0] if is_one else TOP
    return outline.table(next(iter(levels), longest), outline.find(None, is_position))


def _is_of_values(value: Any) -> bool:
    """Whether it is a column: a list of plain values, or a map of them by their rows' numbers."""
    if isinstance(value, dict) and all(map(str.isdecimal, value)):
        value = list(value.values())
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def from_json(text: str, fleet: Fleet | None = None) -> Table:
    """GeoJSON, or records at any depth."""
    documents = records.json_records(text)
    if not any(documents):
        raise InputError("holds no record with a position")
    first = documents[0]
    if first.get("type") == "Topology" or "spatialReference" in first:
        raise InputError(f"is {'TopoJSON' if 'type' in first else 'Esri JSON'}. {ADVICE}")
    if len(first) > 1 and len(documents) == 1 and all(map(_is_of_values, first.values())):
        raise InputError(f"has lists of values in place of records. {records.ADVICE}")
    if not (first.keys() & _GEOJSON_KEYS and _GEOJSON_TYPES.fullmatch(str(first.get("type")))):
        return _list_of_sites(Outline(documents, of_packets=False), fleet or Fleet())
    try:
        features = enumerate((one for document in documents for one in _features(document)), 1)
        rows = [(n, record) for n, feature in features for record in _feature_records(feature)]
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"is not valid GeoJSON ({error!r})") from None
    return table_of_records(rows, "feature")


def _placemark(element: Any) -> Iterator[Record]:
    titles = [one.text for one in element if tag_of(one) == "name"]
    properties = {"name": titles[0]} if titles else {}
    points, shaped = list[str](), False
    for inner in element.iter():
        if tag_of(inner) in ("Data", "SimpleData"):
            values = [one.text for one in inner if tag_of(one) == "value"] or [inner.text]
            properties[inner.get("name", "")] = (values[0] or "").strip()
        elif tag_of(inner) == "when":
            properties["when"] = inner.text
        elif tag_of(inner) == "Point":
            text = "".join(one.text or "" for one in inner if tag_of(one) == "coordinates")
            points += [
                f"POINT ({text.replace(',', ' ').strip()})" if text.strip() else "POINT EMPTY"
            ]
        shaped |= tag_of(inner) in ("LineString", "LinearRing", "Polygon", "Track", "Model")
    for point in points or ["POLYGON ()" if shaped else "POINT EMPTY"]:
        yield {**properties, GEOMETRY: point}


def _read_kml(text: str) -> tuple[list[list[Record]], list[str]]:
    """Return each placemark's records, and the files that the document links to."""
    if _WEB_PAGE.match(text[:1000]):
        raise InputError(f"is a web page. {ADVICE}")
    placemarks, links, root = [], [], ""
    for element in records.xml_elements(text, "end"):
        root = tag_of(element)  # which ends last
        if root == "NetworkLink":
            targets = (one.text or "" for one in element.iter() if tag_of(one) == "href")
            links.append(next(targets, "").strip())
        elif root == "Placemark":
            placemarks.append(list(_placemark(element)))
            element.clear()
    if not placemarks and root != "kml":
        raise InputError(f"is {'GPX' if root == 'gpx' else f'XML of <{root}>'}, not KML. {ADVICE}")
    return placemarks, links


def _of_placemarks(placemarks: list[list[Record]], links_out: bool) -> Table:
    if links_out:
        linked = "has a NetworkLink, whose placemarks are in another file"
        if not placemarks:
            raise InputError(f"only {linked}: download that")
        note(f"the KML {linked}, which is not read")
    rows = [(n, record) for n, placemark in enumerate(placemarks, 1) for record in placemark]
    return table_of_records(rows, "placemark")


def from_kml(text: str) -> Table:
    placemarks, links = _read_kml(text)
    return _of_placemarks(placemarks, bool(links))


def from_kmz(archive: zipfile.ZipFile) -> Table | None:
    """Return the main document, and those in the archive that it links to.

    It is None if there is no KML.
    """
    files = [name for name in archive.namelist() if name.lower().endswith(".kml")]
    files = [name for name in files if not posixpath.basename(name).startswith("._")]  # macOS's
    if not files:
        return None
    reached = [min(files, key=lambda name: (name.count("/"), name.lower() != "doc.kml"))]
    placemarks, links_out = [], False
    for name in reached:  # which grows
        found, links = _read_kml(decode(archive.read(name)).lstrip())
        placemarks += found
        for link in links:
            relative = unquote(link).replace("\\", "/")
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), relative))
            links_out |= target not in files
            if target in files and target not in reached:
                reached.append(target)
    if others := [name for name in files if name not in reached]:
        raise InputError(
            f"holds {others[0]} beside {reached[0]}, which does not link to it. Unpack it, and "
            "name the file that you mean"
        )
    return _of_placemarks(placemarks, links_out)
